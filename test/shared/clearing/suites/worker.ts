import { decode, encode } from '@msgpack/msgpack';
import { Drain } from '../../../../shared/gateway/consume/drain';
import { request } from '../../../../shared/xbus/request';
import { eventually, toBuffer } from '../../../support/helpers';
import { undelivered } from '../support';

const CODECS = {
  msgpack: { encode, decode },
  JSON: {
    encode: (value) => Buffer.from(JSON.stringify(value)),
    decode: (bytes) => JSON.parse(bytes.toString()),
  },
};

export function workerSuite(getRig) {
  let rig, bus, stop, draining;
  beforeEach(async () => {
    rig = getRig();
    const destinations = await rig.destinations();
    await (await destinations.clearing()).park(undelivered('a\ud800.txt'), rig.call);
    [bus, stop] = [destinations.worker.bus, new AbortController()];
    draining = new Drain(destinations.worker, { ...rig.call, stop: stop.signal }, { forever: true }).run();
  });
  afterEach(() => (stop.abort(), draining));

  /** Sends the items in one envelope, an event each, and resolves to the items of the reply. */
  const exchange = (...items) =>
    request(
      bus,
      { name: 'monitor' },
      {
        events: items.map((item) => ({ type: 'data_clearing', items: [item] })),
        timeoutMs: 30_000,
        async read(events) {
          const replies = [];
          for await (const event of events) replies.push(await toBuffer(event.items));
          return replies;
        },
      },
    );

  describe.each(Object.entries(CODECS))('in %s', (name, codec) => {
    const ask = async (...requests) =>
      (await exchange(...requests.map((value) => codec.encode(value)))).map((reply) => codec.decode(reply));

    test('answers each action', async () => {
      const [has, immediate, details] = await ask(
        { action: 'has_clearing' },
        { action: 'has_immediate_reply' },
        { action: 'get_item_details', item_id: 1 },
      );
      expect(has).toEqual([true, rig.database.url.replace(/:[^:@/]+@/, '@')]);
      expect(immediate).toEqual([true, ['data_clearing']]);
      const filename = name === 'JSON' ? 'a\ud800.txt' : 'a\ufffd.txt';
      expect(details).toEqual({
        display: 'a\\ud800.txt',
        source_data: { filename },
        dest_data: { account: 'gateway', actor: 'out', target: 'file:///' },
        current_data: expect.objectContaining({ id: 1, state: 'new', size: 12 }),
        out_data: { filename, 'if-exists': 'fail', discard: false },
        own_name: filename,
        key_fields: ['filename'],
        sent_date: null,
      });

      const values = { ...details.out_data, filename: 'a.txt' };
      const replies = await ask(
        { action: 'clear_item', item_id: 1, values },
        { action: 'clear_items', item_id: '1', values: null },
      );
      expect(replies.map(({ result }) => result)).toEqual(['cleared', 'already-cleared']);
      expect(rig.outbox.names()).toEqual(['a.txt']);
    });

    test('names what is wrong with a request', async () => {
      const clear = { action: 'clear_items', item_id: 1 };
      const cases = [
        [{ action: 'toString' }, 'the action "toString" is unknown'],
        [{}, 'lacks the key "action"'],
        [{ action: 'get_item_details' }, 'lacks the key "item_id"'],
        [{ action: 'get_item_details', item_id: 99 }, 'no clearing item 99'],
        [{ action: 'get_item_details', item_id: 2 ** 40 }, 'not 1099511627776'],
        [{ ...clear, item_id: 99, values: {} }, 'no clearing item 99'],
        [clear, 'lacks the key "values"'],
        [{ ...clear, values: [] }, '"values" must be a map'],
        [{ ...clear, values: { file_name: 'a' } }, '"values.file_name" is unknown'],
        [{ ...clear, values: { discard: 'false' } }, '"values.discard" must be true or false'],
        [{ ...clear, values: { 'if-exists': 'merge' } }, '"values.if-exists" must be one of'],
        [['has_clearing'], 'must be a map'],
      ];
      const replies = await ask(...cases.map(([sent]) => sent));
      expect(replies.map(({ error }) => error)).toEqual(
        cases.map(([, text]) => expect.stringContaining(text)),
      );
      expect(await rig.sql('select state from item')).toEqual([{ state: 'new' }]);
    });
  });

  test('ends a process with ERROR if its request is too large', () =>
    expect(exchange(Buffer.alloc(200_000, ' '))).rejects.toThrow(/more than 131072 bytes/));

  test('clears once, and still answers, when the bus does not take its first reply', async () => {
    let refusals = 0;
    rig.bus.hooks.output = ({ actor, store }) =>
      actor === 'worker' && refusals++ === 0 ? { status: 1 } : store();
    const sent = CODECS.JSON.encode({
      action: 'clear_items',
      item_id: 1,
      values: { filename: 'b', 'if-exists': 'number' },
    });
    const [reply] = await exchange(sent).finally(() => delete rig.bus.hooks.output);
    expect(CODECS.JSON.decode(reply)).toMatchObject({ result: 'already-cleared', item: { path: 'b' } });
    await eventually(() => expect(rig.outbox.names()).toEqual(['b']));
  });
}

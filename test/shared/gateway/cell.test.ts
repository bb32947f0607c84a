import * as v from 'valibot';
import { KEEP, REMOVE } from '../../../shared/gateway/cell';
import { State } from '../../../shared/gateway/state';
import { consumerActor, folderAt, startRig, type Rig } from '../../support/rig';

const Counter = v.object({ format: v.literal(1), count: v.number() });
const increase = (record) => ({ format: 1, count: (record?.count ?? 0) + 1 }) as const;

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => (jest.restoreAllMocks(), rig.stop()));

const STATES = {
  bucket: () => rig.bucketSettings('state', 'gcs://state/'),
  disk: () => folderAt(`${rig.directory}/state`).settings('state'),
};

async function open(kind) {
  const { consumers } = await rig.config({
    out: consumerActor({ ...rig.outbox.settings('target'), ...STATES[kind]() }),
  });
  const state = State.at(consumers[0].state);
  rig.teardown.add(() => state.filesystem.close());
  return state;
}

describe.each(Object.keys(STATES))('a cell in a %s', (kind) => {
  test('applies its step again to what a rival has stored first', async () => {
    const state = await open(kind);
    const [ours, rivals] = [state.cell('a', Counter), state.cell('a', Counter)];
    await ours.read();
    for (let count = 0; count < 2; count++) await rivals.update(increase);
    expect([await ours.update(increase), ours.hasStored]).toEqual([{ format: 1, count: 3 }, true]);
    expect([await ours.update(() => KEEP), ours.hasStored]).toEqual([{ format: 1, count: 3 }, false]);
  });

  test('removes only the record that its step has seen', async () => {
    const state = await open(kind);
    const [ours, rivals] = [state.cell('a', Counter), state.cell('a', Counter)];
    await ours.update(increase);
    await rivals.update(increase);
    await ours.update((record) => (record?.count === 1 ? REMOVE : KEEP));
    expect(await rivals.read()).toMatchObject({ count: 2 });
    await ours.update(() => REMOVE);
    expect(await rivals.read()).toBeUndefined();
  });

  test.each(['{"format":2}', 'garbage', ''])(
    'never replaces %j, which it cannot understand',
    async (text) => {
      const state = await open(kind);
      const cell = state.cell('a', Counter);
      await cell.read();
      await state.write('a', text);
      for (let count = 0; count < 2; count++)
        await expect(cell.update(increase)).rejects.toMatchObject({
          code: 'config',
          message: expect.stringContaining('newer release'),
        });
      expect(await state.read('a')).toMatchObject({ text });
    },
  );

  test('reads a record again that is replaced while it is read', async () => {
    const state = await open(kind);
    await state.cell('a', Counter).update(increase);
    const filesystem = await state.filesystem.get();
    const stat = filesystem.stat.bind(filesystem);
    jest.spyOn(filesystem, 'stat').mockImplementationOnce(async (path) => {
      const before = await stat(path);
      await state.write('a', '{"format":1,"count":100}');
      return before;
    });
    expect(await state.cell('a', Counter).read()).toMatchObject({ count: 100 });
  });
});

test('a cell takes one step, although every reply to its write is lost', async () => {
  const cell = (await open('bucket')).cell('a', Counter);
  rig.gcs.failNext('upload', { dropReply: true }, Infinity);
  expect([await cell.update(increase), await cell.read()]).toMatchObject([{ count: 1 }, { count: 1 }]);
});

import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32c } from '../../../shared/common/crc32c';
import { newUuid, uuidToText } from '../../../shared/common/uuid';
import { initialChecksum } from '../../../shared/envelope/event-checksum';
import { contentOf, KiB, MiB } from '../support/content';
import { alternate, IDLE_MS, timed } from '../support/measure';
import { deployed, post, startStack } from '../support/stack';
import { targetsOf } from './consume';
import { peakOf, postUntilTaken } from './memory';

const ROUTE = '/out?payload=envelope';
const BODY_BYTES = 31 * MiB;
const LARGE_ITEM_BYTES = 100 * KiB;

/** Each has `fit`, the size of the file that fills a body, and `encode`, which makes no object for each item. */
const FORMATS = {
  protobuf: {
    type: 'application/x-protobuf',
    fit: (itemBytes) => Math.floor(BODY_BYTES / (itemBytes + (itemBytes < 128 ? 2 : 4))) * itemBytes,
    encode({ id, type, itemCount, checksum, header, content, itemBytes }) {
      const bytes = (writer, field, value) => writer.tag(field, WireType.LengthDelimited).bytes(value);
      const event = bytes(bytes(new BinaryWriter(), 1, id), 2, Buffer.from(type));
      event.tag(4, WireType.Varint).uint32(itemCount).tag(5, WireType.Varint).uint32(checksum);
      bytes(event, 6, header);
      for (let at = 0; at < content.length; at += itemBytes)
        bytes(event, 6, content.subarray(at, at + itemBytes));
      return bytes(bytes(bytes(new BinaryWriter(), 1, newUuid()), 3, id), 4, event.finish()).finish();
    },
  },
  JSON: {
    type: 'application/json',
    fit: (itemBytes) => Math.floor(BODY_BYTES / (4 * Math.ceil(itemBytes / 3) + 3)) * itemBytes,
    encode({ id, header, content, itemBytes, ...event }) {
      const items = [header.toString('base64')];
      for (let at = 0; at < content.length; at += itemBytes)
        items.push(content.toString('base64', at, at + itemBytes));
      const events = [{ id: uuidToText(id), ...event, encoding: 'binary', items }];
      return Buffer.from(JSON.stringify({ id: uuidToText(newUuid()), eventIDs: [uuidToText(id)], events }));
    },
  },
};

/** A test file in items of one size, as xbus-http posts it. */
function postOf(format, filename, sizeBytes, itemBytes) {
  const [id, type] = [newUuid(), 'routed'];
  const header = Buffer.from(JSON.stringify({ filename, size: sizeBytes }));
  const content = Buffer.concat([...contentOf(sizeBytes)]);
  const checksum = crc32c(content, crc32c(header, initialChecksum(id, type)));
  const itemCount = 1 + Math.ceil(sizeBytes / itemBytes);
  const body = format.encode({ id, type, itemCount, checksum, header, content, itemBytes });
  return { headers: { 'content-type': format.type }, body };
}

/** Bodies just under the platform's 32 MiB. */
export async function webhook(bench) {
  const stack = await startStack(bench);
  const { settings, take } = targetsOf(stack, bench.workspace.disk).bucket;
  const start = (options = {}) => stack.consumer(settings, { deployedAs: 'webhook', ...options });
  await cpuTime(bench, start, take);
  await peaks(bench, start, take);
}

async function cpuTime(bench, start, take) {
  const ours = await start();
  const earlier = bench.earlier && (await start(bench.earlier('consumer')));
  await sleep(IDLE_MS);
  for (const [name, format] of Object.entries(FORMATS)) {
    const sizeBytes = format.fit(60);
    const request = postOf(format, 'file.bin', sizeBytes, 60);
    const postTo = async (client) => {
      const sample = await timed({ client }, () => post(client, ROUTE, request));
      await take('file.bin', sizeBytes);
      return sample;
    };
    const now = await alternate(bench.runs, { body: () => postTo(ours) }, { warmsUp: false });
    // One body takes it many seconds.
    const before = earlier && (await alternate(1, { body: () => postTo(earlier) }, { warmsUp: false }));
    bench.report.cost(
      `A webhook body of 31 MiB in items of 60 bytes, ${name}`,
      1,
      now.body,
      before?.body,
      0.1,
    );
  }
  await Promise.all([ours.stop(), earlier?.stop()]);
}

/** As many bodies at once as the platform admits, for several rounds. */
async function peaks(bench, start, take) {
  const { memoryMiB, concurrency } = deployed('webhook');
  const names = Array.from({ length: concurrency }, (_, index) => `${index}.bin`);
  for (const [name, format] of Object.entries(FORMATS)) {
    for (const [items, itemBytes] of [
      ['100 KiB', LARGE_ITEM_BYTES],
      ['12 bytes', 12],
    ]) {
      const sizeBytes = format.fit(itemBytes);
      const requests = names.map((file) => postOf(format, file, sizeBytes, itemBytes));
      const peak = await peakOf(start(), async (consumer) => {
        for (let round = 0; round < Math.min(2 * bench.runs, 4); round++) {
          await Promise.all(requests.map((request) => postUntilTaken(consumer, ROUTE, request)));
          for (const file of names) await take(file, sizeBytes);
        }
      });
      const bodies = `${concurrency} webhook bodies of 31 MiB at once, ${name}, in items of ${items}`;
      bench.report.limit(`Peak memory: ${bodies}`, peak, memoryMiB, 'MiB');
    }
  }
}

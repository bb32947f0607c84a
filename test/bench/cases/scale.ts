import { mkdtempSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { contentOf, KiB, MiB } from '../support/content';
import { alternate, peakMiB, timed } from '../support/measure';
import { startRemote } from '../support/remote-servers';
import { post, startStack } from '../support/stack';
import { targetsOf } from './consume';
import { emitOne } from './emit';
import { peakOf, protobufPost, wholeEnvelope } from './memory';

const LIMIT_MIB = 224;

const FILE_BYTES = 100;
/** Ten times the size may take this much longer, and still count as linear. */
const MOST_GROWTH = 13;

const namesOf = (count) => Array.from({ length: count }, (_, index) => `invoice-${index}.pdf`);

function folderSource(root, settings) {
  const [content] = contentOf(FILE_BYTES);
  return {
    settings,
    fill: (count) => namesOf(count).forEach((name) => writeFileSync(join(root, name), content)),
    count: () => readdirSync(root).length,
  };
}

function diskSource({ workspace }) {
  const root = mkdtempSync(join(workspace.scratch, 'source-'));
  return folderSource(root, { source: 'file:///', 'source.prefix': root });
}

/** One poll of `count` files, which must send and delete `sentCount` of them. */
async function pollOnce(stack, poller, source, count, sentCount = count) {
  await source.fill(count);
  const sample = await timed({}, () => post(poller, '/'));
  await stack.expectAccepted(sentCount, FILE_BYTES);
  if ((await source.count()) !== count - sentCount) throw new Error('sent files were left in the source');
  return sample;
}

/** Every source is listed whole. Sending ends at `max-files`, which for the disk lies in the second batch. */
export async function listing(bench) {
  const remote = async (scheme) => {
    const server = await startRemote(scheme, bench.teardown);
    return folderSource(server.root, server.settings());
  };
  const sources = {
    disk: () => diskSource(bench),
    'a bucket': ({ gcs }) => ({
      settings: {},
      fill: (count) => gcs.call('putMany', namesOf(count), FILE_BYTES),
      count: () => gcs.call('count', 'inbox'),
    }),
    SFTP: () => remote('sftp'),
    FTP: () => remote('ftp'),
  };
  for (const [name, open] of Object.entries(sources)) {
    const stack = await startStack(bench);
    const source = await open(stack);
    const sentCount = name === 'disk' ? 21_000 : 1000;
    const settings = { ...source.settings, settle: '0.1s', 'max-files': sentCount };
    const peak = await peakOf(stack.sender('poller', settings), (poller) =>
      pollOnce(stack, poller, source, 100_000, sentCount),
    );
    bench.report.limit(`Peak memory: poll 100,000 files from ${name}`, peak, LIMIT_MIB, 'MiB');
    await bench.teardown.run();
  }
}

/** Each size has an instance of its own, so that each has its own peak. */
async function tenfold(bench, name, usualSize, limitMiB, start, run) {
  const [small, large] = [await start(), await start()];
  const { usual, tenTimes } = await alternate(bench.runs, {
    usual: () => run(small, usualSize),
    tenTimes: () => run(large, 10 * usualSize),
  });
  bench.report.limit(`${name}: time`, Number((tenTimes.ms / usual.ms).toFixed(1)), MOST_GROWTH, 'times');
  bench.report.limit(`${name}: peak memory, from ${peakMiB(small)} MiB`, peakMiB(large), limitMiB, 'MiB');
  await Promise.all([small.stop(), large.stop()]);
}

export async function scaling(bench) {
  const stack = await startStack(bench);
  const target = targetsOf(stack, bench.workspace.scratch).disk;
  const consumer = () => stack.consumer(target.settings);
  await tenfold(
    bench,
    '100 to 1,000 files in an envelope',
    100,
    LIMIT_MIB,
    consumer,
    async (running, count) => {
      const request = protobufPost(wholeEnvelope(namesOf(count), KiB));
      const sample = await timed({}, () => post(running, '/out?payload=envelope', request));
      for (const name of namesOf(count)) await target.take(name, KiB);
      return sample;
    },
  );

  const source = diskSource(bench);
  const poller = () => stack.sender('poller', { ...source.settings, settle: 0 });
  await tenfold(bench, '500 to 5,000 files in a listing', 500, LIMIT_MIB, poller, (running, count) =>
    pollOnce(stack, running, source, count),
  );

  const emitter = () => stack.sender('emitter');
  await tenfold(bench, '20 to 200 MiB in a gzip object', 20 * MiB, LIMIT_MIB, emitter, (running, sizeBytes) =>
    emitOne(stack, running, sizeBytes, { gzip: true }),
  );
}

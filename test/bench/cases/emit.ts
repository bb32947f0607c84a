import { GiB, MiB } from '../support/content';
import { alternate, timed } from '../support/measure';
import { post, startStack } from '../support/stack';

export const ROUND_TRIP_MS = 20;

/** Uploads a test file, times the function on its event, and checks the bus and the bucket. */
export async function emitOne(stack, running, sizeBytes, { keep, ...object } = {}) {
  const { bus, gcs, nats } = stack;
  const event = await gcs.call('put', 'file.bin', sizeBytes, { md5: false, ...object });
  const sample = await timed({ client: running, nats, bus, gcs }, () => post(running, '/', event));
  const [envelopeId] = await stack.expectAccepted(1, sizeBytes, { keep });
  if ((await gcs.call('count', 'inbox')) > 0) throw new Error('the object was not deleted');
  return { ...sample, envelopeId };
}

export async function emit(bench) {
  const sizeBytes = 512 * MiB;
  const stack = await startStack(bench);
  const { account, bus, nats } = stack;
  const emitter = await stack.sender('emitter');
  const client = await stack.worker('baselines/bare-client');
  const plain = await stack.start('plain', undefined, {
    source: bench.workspace.bundle('baselines/plain-function'),
    env: { BASELINE: JSON.stringify({ account, origin: new URL(stack.endpoint).origin }) },
  });
  const earlierEmitter = bench.earlier && (await stack.sender('emitter', {}, bench.earlier('emitter')));
  const { ours, bare, simple, earlier } = await alternate(
    bench.runs,
    {
      ours: () => emitOne(stack, emitter, sizeBytes),
      bare: () => timed({ client, nats, bus }, () => client.call('loop', account, sizeBytes)),
      simple: () => emitOne(stack, plain, sizeBytes),
      ...(earlierEmitter && { earlier: () => emitOne(stack, earlierEmitter, sizeBytes) }),
    },
    { idles: true },
  );
  const name = 'Emit 512 MiB from a bucket';
  bench.report.ratio({ name, against: 'bare nats loop', sizeBytes, ours, theirs: bare, target: 0.8 });
  bench.report.ratio({ name, against: 'download, send, delete', sizeBytes, ours, theirs: simple, target: 2 });
  bench.report.cost('Emit a GiB', GiB / sizeBytes, ours, earlier, 0.45);
}

export async function window(bench) {
  const sizeBytes = 32 * MiB;
  // A fragment that is out of order, or too many for the broker, would end the window for good.
  const stack = await startStack(bench, { tuning: { reorderShare: 0 } });
  await (await stack.worker('workers/proxy')).call('delay', [stack.nats.port], ROUND_TRIP_MS);
  const keys = { 'nats-url': `tls://127.0.0.2:${stack.nats.port}` };
  const sides = {};
  for (const size of [1, 4]) {
    const emitter = await stack.sender('emitter', { window: size }, { keys });
    sides[size] = () => emitOne(stack, emitter, sizeBytes);
  }
  const { 1: theirs, ...wider } = await alternate(bench.runs, sides);
  for (const [size, ours] of Object.entries(wider)) {
    const name = `Emit 32 MiB, 20 ms, window ${size}`;
    bench.report.ratio({ name, against: 'window 1', sizeBytes, ours, theirs });
  }
}

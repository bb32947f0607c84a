import { copyFileSync } from 'node:fs';
import { KiB } from '../support/content';
import { alternate, median, timed } from '../support/measure';
import { post, startStack } from '../support/stack';
import { targetsOf } from './consume';
import { protobufPost, wholeEnvelope } from './memory';

const SIZE_BYTES = 10 * KiB;

/** From the start of the process to its first reply, with ids to discover, a token to fetch and TLS to both servers. */
export async function cold(bench) {
  const stack = await startStack(bench);
  const proxy = await stack.worker('workers/proxy');
  const tokenHost = `127.0.0.1:${await proxy.call('serveTokens')}`;
  const httpsPort = await proxy.call('encrypt', Number(new URL(stack.endpoint).port), stack.server);
  const settings = {
    source: 'gcs://inbox/',
    'source.endpoint': `https://127.0.0.1:${httpsPort}/storage/v1/`,
  };
  const env = {
    K_SERVICE: 'emitter',
    GCE_METADATA_HOST: tokenHost,
    GCE_METADATA_IP: tokenHost,
    // The credentials of whoever runs this stay out of it.
    HOME: stack.directory,
    CLOUDSDK_CONFIG: stack.directory,
    GOOGLE_APPLICATION_CREDENTIALS: '',
  };
  const firstReply = async (start, event) => {
    const { ms, result: running } = await timed({}, async () => {
      const started = await start();
      await post(started, '/', event);
      return started;
    });
    await running.stop();
    return { ms };
  };
  let event;
  const empty = (source) =>
    firstReply(
      () => stack.start('empty', undefined, { source, env: { ...env, NODE_EXTRA_CA_CERTS: '' } }),
      event,
    );
  // The framework starts a `.cjs` entry sooner. The gateway has one, and the usual function does not.
  const source = bench.workspace.bundle('baselines/empty-function');
  const leanSource = source.replace(/js$/, 'cjs');
  copyFileSync(source, leanSource);
  const gateway = (options) => async () => {
    event = await stack.gcs.call('put', 'small.pdf', SIZE_BYTES);
    const trusting = { ...env, ...options?.env, NODE_EXTRA_CA_CERTS: stack.server.rootCaFile };
    const sample = await firstReply(
      () => stack.sender('emitter', settings, { ...options, env: trusting }),
      event,
    );
    await stack.expectAccepted(1, SIZE_BYTES);
    return sample;
  };
  const { ours, theirs, lean, earlier } = await alternate(3 * bench.runs, {
    ours: gateway(undefined),
    ...(bench.earlier && { earlier: gateway(bench.earlier('emitter')) }),
    theirs: () => empty(source),
    lean: () => empty(leanSource),
  });
  const name = 'Cold start to the first file accepted';
  bench.report.ratio({ name, against: 'empty function', ours, theirs });
  bench.report.ratio({ name, against: 'empty function as .cjs', ours, theirs: lean, target: 0.4 });
  if (earlier) bench.report.ratio({ name, against: 'earlier release', ours, theirs: earlier, target: 1 });
}

export async function warm(bench) {
  const stack = await startStack(bench);
  const { bus, gcs, nats } = stack;
  const proxy = await stack.worker('workers/proxy');
  await proxy.call('delay', [nats.port], 0);
  const emitter = await stack.sender('emitter', {}, { keys: { 'nats-url': `tls://127.0.0.2:${nats.port}` } });
  const totals = async () => ({
    connections: await proxy.call('connections'),
    requests: Object.values(await bus.call('counters')).reduce((sum, count) => sum + count),
  });
  const samples = [];
  while (samples.length <= 10 * bench.runs) {
    const event = await gcs.call('put', 'small.pdf', SIZE_BYTES);
    const before = await totals();
    const { ms } = await timed({}, () => post(emitter, '/', event));
    const after = await totals();
    await stack.expectAccepted(1, SIZE_BYTES);
    const [connections, requests] = ['connections', 'requests'].map((key) => after[key] - before[key]);
    samples.push({ ms, connections, requests, calls: (await gcs.call('takeCalls')).length });
  }
  const warmOnes = samples.slice(1);
  const most = (key) => Math.max(...warmOnes.map((sample) => sample[key]));
  bench.report.limit('A warm small file: NATS connections', most('connections'), 1);
  bench.report.limit('A warm small file: bus requests', most('requests'), 1);
  bench.report.limit('A warm small file: GCS calls', most('calls'), 3);
  bench.report.limit(
    'A warm small file: median time',
    Math.round(median(warmOnes.map(({ ms }) => ms))),
    undefined,
    'ms',
  );
}

/** The CPU time of one upload event and of one webhook, from a row of them, one at a time. */
export async function events(bench) {
  const names = Array.from({ length: 500 }, (_, index) => `${index}.pdf`);
  const stack = await startStack(bench);
  const { settings, take } = targetsOf(stack, bench.workspace.disk).bucket;
  const posting = (client, path, requests) =>
    timed({ client }, async () => {
      for (const request of requests) await post(client, path, request);
    });
  async function uploads(options) {
    const emitter = await stack.sender('emitter', {}, options);
    return async () => {
      const requests = [];
      for (const name of names) requests.push(await stack.gcs.call('put', name, SIZE_BYTES));
      const sample = await posting(emitter, '/', requests);
      await stack.expectAccepted(names.length, SIZE_BYTES);
      return sample;
    };
  }
  async function webhooks(options) {
    const consumer = await stack.consumer(settings, { ...options, deployedAs: 'webhook' });
    return async () => {
      const requests = names.map((name) => protobufPost(wholeEnvelope([name], SIZE_BYTES)));
      const sample = await posting(consumer, '/out?payload=envelope', requests);
      for (const name of names) await take(name, SIZE_BYTES);
      return sample;
    };
  }
  const sides = {
    upload: await uploads({}),
    webhook: await webhooks({}),
    ...(bench.earlier && {
      earlierUpload: await uploads(bench.earlier('emitter')),
      earlierWebhook: await webhooks(bench.earlier('consumer')),
    }),
  };
  const { upload, webhook, earlierUpload, earlierWebhook } = await alternate(bench.runs, sides, {
    idles: true,
  });
  bench.report.cost('1,000 upload events of 10 KiB', 1000 / names.length, upload, earlierUpload, 0.7);
  bench.report.cost('1,000 webhooks of 10 KiB', 1000 / names.length, webhook, earlierWebhook, 0.7);
}

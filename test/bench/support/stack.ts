import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { BUS_COMMON_NAME, xbusNatsConfig } from '../../../infra/local/bus/nats-config';
import { createAuthority } from '../../../infra/local/nats/certificates';
import { startNatsServer } from '../../../infra/local/nats/nats-server';
import { startFunction } from '../../../infra/local/stack/function-process';
import { packageRoot } from '../../../infra/package-root';
import { verify } from './content';
import { startWorker } from './worker';

/** Google's buildpack limits Node's heap to an instance's memory, less this. V8 paces its collections by that limit. */
const HEADROOM_MIB = 64;

const { provider, functions } = parse(readFileSync(join(packageRoot(), 'serverless.yml'), 'utf8'));

/** The memory and concurrency that serverless.yml gives a function. */
export function deployed(name) {
  const { memory, concurrency } = { ...provider, ...functions[name] };
  return { memoryMiB: parseInt(memory) * (memory.endsWith('Gi') ? 1024 : 1), concurrency };
}

/** What `in` sends with the type `routed` reaches `out`. */
const accountsWith = (webhookUrl, otherEmitters) => [
  {
    name: 'gateway',
    actors: [
      ...['in', ...otherEmitters].map((name) => ({ name, kind: 'emitter' })),
      {
        name: 'out',
        kind: 'consumer',
        webhook: webhookUrl && { url: webhookUrl, contentType: 'application/x-protobuf' },
      },
    ],
  },
];

/** NATS under mutual TLS and subject permissions, the bus and the buckets, each in a process of its own. */
export async function startStack(
  { workspace, teardown },
  { natsConfig = '', webhookUrl = undefined, tuning = {}, otherEmitters = [] } = {},
) {
  const accounts = accountsWith(webhookUrl, otherEmitters);
  const directory = mkdtempSync(join(workspace.scratch, 'stack-'));
  teardown.add(() => rmSync(directory, { recursive: true, force: true }));
  const save = (name, text) => {
    writeFileSync(join(directory, name), text);
    return join(directory, name);
  };
  const worker = (name) => teardown.own(Promise.resolve(startWorker(workspace.bundle(name))));

  const authority = await createAuthority();
  const rootCa = authority.certificate;
  const server = await authority.issue({ commonName: 'localhost', hosts: ['127.0.0.1', '127.0.0.2'] });
  const tls = { ...(await authority.issue({ commonName: 'gateway' })), rootCa };
  const rootCaFile = save('root.crt', rootCa);
  const security = xbusNatsConfig({
    accounts,
    certificateFile: save('server.crt', server.certificate),
    privateKeyFile: save('server.key', server.privateKey),
    rootCaFile,
  });
  const certs = {
    'tls.certificate': tls.certificate,
    'tls.private-key': tls.privateKey,
    'tls.rootca': rootCa,
  };
  save('gateway.certs', stringify(certs));

  const nats = await teardown.own(startNatsServer({ directory, config: security + natsConfig }));
  const natsUrl = `tls://127.0.0.1:${nats.port}`;
  const [bus, gcs] = [await worker('workers/bus'), await worker('workers/gcs')];
  const ids = await bus.call('start', {
    nats: {
      servers: [natsUrl],
      tls: { ...(await authority.issue({ commonName: BUS_COMMON_NAME })), rootCa },
    },
    directory: join(directory, 'bus'),
    accounts,
    pipelines: [{ messageType: 'routed', consumers: ['out'] }],
    ...tuning,
  });
  const endpoint = await gcs.call('start', join(directory, 'gcs'));

  let configs = 0;
  const saveConfig = (actors, keys) => {
    const config = {
      'nats-url': natsUrl,
      'account-name': 'gateway',
      'http.auth': 'iam',
      actors,
      ...keys,
    };
    return save(`gateway-${++configs}.yaml`, stringify(config));
  };
  const start = (name, actors, { keys, deployedAs = name, ...options } = {}) => {
    const nodeArguments = [`--max-old-space-size=${deployed(deployedAs).memoryMiB - HEADROOM_MIB}`];
    const configPath = saveConfig(actors, keys);
    return teardown.own(startFunction(name, { configPath, nodeArguments, ...options }));
  };
  const bucket = (key, url) => ({
    [key]: url,
    [`${key}.endpoint`]: endpoint,
    [`${key}.credentials`]: 'noauth',
  });

  return {
    directory,
    nats,
    bus,
    gcs,
    endpoint,
    server: { ...server, rootCaFile },
    /** What a client other than the gateway needs to act as its account. */
    account: { url: natsUrl, tls, ...ids },
    worker,
    bucket,
    saveConfig,
    start,
    /** `name` is `emitter` or `poller`. By default it reads the bucket `inbox`, and no consumer gets the files. */
    sender(name, settings = {}, options = {}) {
      const source = settings.source ? {} : bucket('source', 'gcs://inbox/');
      const service = {
        type: 'file-gateway-emitter',
        settings: { ...source, 'message-type': 'unrouted', ...settings },
      };
      return start(name, { in: { kind: 'emitter', service } }, options);
    },
    consumer(settings, options = {}) {
      const service = { type: 'file-gateway-consumer', settings: { 'drain.idle': '0.2s', ...settings } };
      return start('consumer', { out: { kind: 'consumer', service } }, options);
    },
    /** Checks that the bus has accepted `count` test files since the last look, and returns their envelopes. */
    async expectAccepted(count, sizeBytes, { keep = false } = {}) {
      const accepted = await bus.call('takeAccepted', keep);
      if (accepted.length !== count)
        throw new Error(`the bus accepted ${accepted.length} files, not ${count}`);
      for (const { id, digest } of accepted) await verify(`envelope ${id}`, digest, sizeBytes);
      return accepted.map(({ id }) => id);
    },
  };
}

/** Resolves to the reply's body, and fails unless the function succeeded. */
export async function post(running, path, request = {}) {
  const response = await fetch(running.url + path, { method: 'POST', ...request });
  const text = await response.text();
  if (response.ok) return text.startsWith('{') ? JSON.parse(text) : text;
  const log = running.logs.slice(-3).map(({ message }) => message);
  throw new Error(`${running.name} answered ${response.status}: ${text}\n${log.join('\n')}`);
}

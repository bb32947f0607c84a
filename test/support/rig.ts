import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { startLocalStack, type StackOptions } from '../../infra/local/stack/local-stack';
import { createLogger } from '../../shared/common/logger';
import { loadConfig } from '../../shared/config/load-config';
import { fileInfoOfObject } from '../../shared/filesystem/gcs/object-info';
import { loggingTo } from '../../shared/gateway/call';
import { Drain } from '../../shared/gateway/consume/drain';
import { Gateway } from '../../shared/app/gateway';
import { XbusClient } from '../../shared/xbus/client';
import { sendEnvelope } from '../../shared/xbus/send-envelope';
import { inChunks, toArray } from './helpers';

export const TOKEN = 'a-token-for-tests';

export const emitterActor = (settings) => ({
  kind: 'emitter',
  service: { type: 'file-gateway-emitter', settings: { 'message-type': 'file', settle: '0s', ...settings } },
});

export const consumerActor = (settings) => ({
  kind: 'consumer',
  service: { type: 'file-gateway-consumer', settings: { 'drain.idle': '300ms', ...settings } },
});

/** A file message, for `rig.emit`. */
export const fileMessage = (header, content: string | Uint8Array = '') => ({
  type: 'file',
  items: [Buffer.from(JSON.stringify(header))],
  content: inChunks(content),
});

/** A new folder, with ways to fill it and look into it. */
export function folderAt(path) {
  mkdirSync(path, { recursive: true });
  return {
    path,
    write(name, content: string | Uint8Array = `content of ${name}`) {
      mkdirSync(dirname(join(path, name)), { recursive: true });
      writeFileSync(join(path, name), content);
    },
    read: (name) => readFileSync(join(path, name)),
    text: (name) => readFileSync(join(path, name), 'utf8'),
    /** Every file below it, hidden ones too. */
    names: () =>
      readdirSync(path, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(path, join(entry.parentPath, entry.name)))
        .sort(),
    /** For a `state`: without the record of its place, which always stays. */
    records() {
      return this.names().filter((name) => !/\/(source|target)\.json$/.test(name));
    },
    settings: (key, pattern = '') => ({ [key]: `file:///${pattern}`, [`${key}.prefix`]: path }),
  };
}

/**
 * The local stack, on which emitters `in` and `in2` send type `file` to consumer `out`. Each call of `sources`
 * or `destinations` is a new instance of the gateway, inside this process. The caller stops the rig.
 */
export async function startRig(options: Partial<StackOptions> = {}) {
  const stack = await startLocalStack({
    actors: [
      { name: 'in', kind: 'emitter' },
      { name: 'in2', kind: 'emitter' },
      { name: 'out', kind: 'consumer' },
    ],
    pipelines: [{ messageType: 'file', consumers: ['out'] }],
    buckets: [{ name: 'inbox' }, { name: 'outbox' }, { name: 'state' }],
    ...options,
  });
  const logs = [];
  const call = {
    ...loggingTo(createLogger({ output: { write: (line) => logs.push(JSON.parse(line)) }, level: 'debug' })),
  };
  const [inbox, outbox] = ['inbox', 'outbox'].map((name) => folderAt(join(stack.directory, name)));
  const configPath = (actors, keys = {}) => stack.writeConfig({ http: { token: TOKEN }, actors, ...keys });
  const config = async (actors, keys = {}) => loadConfig(await configPath(actors, keys), {});
  const owned = (part) => (stack.teardown.add(() => part.close()), part);

  const rig = {
    ...stack,
    inbox,
    outbox,
    logs,
    call,
    configPath,
    config,
    client: async (keys = {}) =>
      new XbusClient(await config({ in: emitterActor(inbox.settings('source')) }, keys)),

    async sources(settings, otherActors = {}) {
      const sources = owned(new Gateway(await config({ in: emitterActor(settings), ...otherActors })));
      return Object.assign(sources, {
        upload: (object, extra = {}) =>
          sources.sendUpload(object.bucket, fileInfoOfObject(object), { ...call, ...extra }),
        poll: (extra = {}, repeatForMs = 0) => sources.pollers[0].poll({ ...call, ...extra }, repeatForMs),
      });
    },

    async destinations(settings = {}) {
      const out = consumerActor({ ...('target' in settings ? {} : outbox.settings('target')), ...settings });
      const destinations = owned(new Gateway(await config({ out })));
      return Object.assign(destinations, {
        drain: (extra = {}, drainOptions = {}) =>
          new Drain(destinations.receivers[0], { ...call, ...extra }, drainOptions).run(),
      });
    },

    /** Sends one envelope as `in`, and resolves to its id. */
    async emit(...events) {
      const id = randomUUID();
      await sendEnvelope(await rig.client(), { name: 'in' }, { id, events });
      return id;
    },

    /** The files that the bus has accepted, in order of arrival. */
    async accepted() {
      const files = [];
      for (const { id, state, emitter, events } of stack.bus.envelopes()) {
        for (const event of state === 'accepted' ? events : []) {
          const [header, ...chunks] = (await toArray(event.items())).map((item) => Buffer.from(item));
          files.push({
            envelopeId: id,
            emitter,
            header: JSON.parse(header.toString()),
            content: Buffer.concat(chunks),
          });
        }
      }
      return files;
    },

    acceptedNames: async () => (await rig.accepted()).map(({ header }) => header.filename),
  };
  return rig;
}

export type Rig = Awaited<ReturnType<typeof startRig>>;

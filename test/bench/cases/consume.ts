import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { GiB, MiB, verify, verifyFile } from '../support/content';
import { alternate, timed } from '../support/measure';
import { post, startStack } from '../support/stack';
import { emitOne } from './emit';

/** The bare subscriber never cancels, and would be cut off as a slow consumer. The gateway gets the defaults. */
const PATIENT_SERVER = 'max_pending: 2GB\nwrite_deadline: "60s"\n';

/** Each has its settings, and `take`, which checks and removes a file that has arrived. */
export function targetsOf(stack, parent) {
  const folder = mkdtempSync(join(parent, 'target-'));
  return {
    bucket: {
      settings: stack.bucket('target', 'gcs://outbox/'),
      take: async (name, sizeBytes) => verify(name, await stack.gcs.call('take', name), sizeBytes),
    },
    disk: {
      settings: { target: 'file:///', 'target.prefix': folder },
      async take(name, sizeBytes) {
        await verifyFile(join(folder, name), sizeBytes);
        rmSync(join(folder, name));
      },
    },
  };
}

/** Times a drain from its request until the bus has the outcome. The idle wait after that is left out. */
export async function consumeOne(stack, consumer, envelopeId) {
  const { bus, gcs, nats } = stack;
  await bus.call('offer', envelopeId);
  let draining;
  const sample = await timed({ client: consumer, nats, bus, gcs }, () =>
    Promise.race([bus.call('processEnded'), (draining = post(consumer, '/drain'))]),
  );
  const [summary] = (await draining).actors;
  if (summary.succeeded !== 1 || summary.errors.length > 0) throw new Error(JSON.stringify(summary));
  return sample;
}

export async function consume(bench) {
  const sizeBytes = 512 * MiB;
  const stack = await startStack(bench);
  const patient = await startStack(bench, { natsConfig: PATIENT_SERVER });
  const { account, bus, nats } = patient;
  const load = async (into, md5) => {
    const emitter = await into.sender('emitter', { 'message-type': 'routed' });
    return (await emitOne(into, emitter, sizeBytes, { keep: true, md5 })).envelopeId;
  };
  const client = await patient.worker('baselines/bare-client');
  const bareId = await load(patient, false);
  const targets = Object.entries(targetsOf(stack, bench.workspace.disk));

  for (const md5 of [false, true]) {
    const envelopeId = await load(stack, md5);
    const sides = {
      bare: () => timed({ client, nats, bus }, () => client.call('subscribe', account, bareId, sizeBytes)),
    };
    const writing = async ({ settings, take }, options = {}) => {
      const consumer = await stack.consumer(settings, options);
      return async () => {
        const sample = await consumeOne(stack, consumer, envelopeId);
        await take('file.bin', sizeBytes);
        return sample;
      };
    };
    for (const [name, target] of targets) {
      sides[name] = await writing(target);
      if (bench.earlier && md5) sides[`earlier ${name}`] = await writing(target, bench.earlier('consumer'));
    }
    const { bare: theirs, ...results } = await alternate(bench.runs, sides, { idles: true });
    for (const [target] of targets) {
      const ours = results[target];
      if (md5)
        bench.report.cost(
          `Consume a GiB to ${target}`,
          GiB / sizeBytes,
          ours,
          results[`earlier ${target}`],
          0.45,
        );
      const name = `Consume 512 MiB to ${target}, ${md5 ? 'MD5' : 'CRC-32C'} in the header`;
      bench.report.ratio({ name, against: 'bare subscriber', sizeBytes, ours, theirs, target: 0.7 });
    }
    await stack.bus.call('discard', envelopeId);
  }
}

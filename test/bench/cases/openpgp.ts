import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { linkSync, mkdirSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { GPG, startGnuPg } from '../../support/gnupg';
import { GiB, MiB, verifyFile, writeContent } from '../support/content';
import { IDLE_MS, peakMiB, timed } from '../support/measure';
import { startStack } from '../support/stack';
import { consumeOne } from './consume';

const SIZE_BYTES = Number(process.env.OPENPGP_MIB ?? 512) * MiB;
const INSTANCE_MIB = 512;

const asOnlyRun = (sample) => ({ ...sample, leastMs: sample.ms, mostMs: sample.ms });

/** `fetch` gives up after five minutes, which a busy machine may need. */
async function pollPatiently({ url }) {
  const [response] = await once(request(url, { method: 'POST', agent: false }).end(), 'response');
  if (response.resume().statusCode !== 200) throw new Error(`the poller answered ${response.statusCode}`);
}

/**
 * One run on new instances that have idled. An emitter decrypts and verifies what gpg wrote, with gpg's usual
 * compression. A consumer signs and encrypts it again, and gpg reads that. Both sides of a row thus do the same work,
 * the bus apart.
 */
export async function openpgp(bench) {
  const stack = await startStack(bench);
  const gpg = startGnuPg();
  bench.teardown.add(gpg.stop);
  const key = gpg.newKey('bench');
  const at = (...names) => join(bench.workspace.disk, 'openpgp', ...names);
  for (const folder of ['in', 'out']) mkdirSync(at(folder), { recursive: true });
  bench.teardown.add(() => rmSync(at(), { recursive: true }));

  function timeGpg(...args) {
    const startMs = performance.now();
    const script = 'TIMEFORMAT="%U %S"; time "$@"';
    const { status, stderr } = spawnSync('bash', ['-c', script, 'bash', GPG, ...gpg.flags, ...args], {
      encoding: 'utf8',
    });
    if (status !== 0) throw new Error(stderr);
    const [user, system] = stderr.trim().split('\n').at(-1).split(' ').map(Number);
    return asOnlyRun({
      ms: performance.now() - startMs,
      cpu: { client: Math.round((user + system) * 1000) },
    });
  }

  await writeContent(at('plain'), SIZE_BYTES);
  const signing = ['-s', '-e', '-r', key.fingerprint];
  const gpgEncrypting = timeGpg(...signing, '-z0', '-o', at('in.pgp'), at('plain'));
  timeGpg(...signing, '-z1', '-o', at('in.pgp'), at('plain'));
  const gpgDecrypting = timeGpg('-o', at('plain'), '-d', at('in.pgp'));

  /** `optionsFor` picks the release. */
  async function bothWays(optionsFor) {
    linkSync(at('in.pgp'), at('in', 'file.bin.pgp'));
    const source = { source: 'file:///in/', 'source.prefix': at(), settle: '0s', 'message-type': 'routed' };
    const decrypt = { 'private-key': key.privateKey, 'signer-key': key.publicKey };
    const encrypt = { 'public-key': key.publicKey, 'sign-key': key.privateKey };
    const poller = await stack.sender('poller', { ...source, decrypt }, optionsFor('poller'));
    const consumer = await stack.consumer(
      { target: 'file:///out/', 'target.prefix': at(), encrypt },
      optionsFor('consumer'),
    );
    await sleep(IDLE_MS);
    const decrypting = await timed({ client: poller }, () => pollPatiently(poller));
    const [envelopeId] = await stack.expectAccepted(1, SIZE_BYTES, { keep: true });
    const encrypting = await consumeOne(stack, consumer, envelopeId);
    timeGpg('-o', at('plain'), '-d', at('out', 'file.bin.pgp'));
    await verifyFile(at('plain'), SIZE_BYTES);
    rmSync(at('out', 'file.bin.pgp'));
    return [
      { ...asOnlyRun(decrypting), peakMiB: peakMiB(poller) },
      { ...asOnlyRun(encrypting), peakMiB: peakMiB(consumer) },
    ];
  }

  const current = await bothWays(() => ({}));
  const earlier = bench.earlier ? await bothWays(bench.earlier) : [];
  const rows = [
    { work: 'Decrypt, verify and emit', theirs: gpgDecrypting, byGpg: 'decrypts and verifies', most: 0.15 },
    { work: 'Consume, sign and encrypt', theirs: gpgEncrypting, byGpg: 'signs and encrypts', most: 1 },
  ];
  for (const [row, { work, theirs, byGpg, most }] of rows.entries()) {
    const [name, ours] = [`${work} ${SIZE_BYTES / MiB} MiB`, current[row]];
    bench.report.ratio({ name, against: 'gpg', sizeBytes: SIZE_BYTES, ours, theirs });
    bench.report.cost(`${work} a GiB`, GiB / SIZE_BYTES, ours, earlier[row], most);
    bench.report.cost(`gpg ${byGpg} a GiB`, GiB / SIZE_BYTES, theirs);
    bench.report.limit(`Peak memory: ${name}`, ours.peakMiB, INSTANCE_MIB, 'MiB');
  }
}

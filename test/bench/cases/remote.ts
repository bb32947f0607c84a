import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { YOUNG_GENERATION_FLAG } from '../../../shared/common/node-options';
import { MiB, verifyFile, writeContent } from '../support/content';
import { alternate, timed } from '../support/measure';
import { bestFlags, rcloneTimer, startRemote } from '../support/remote-servers';
import { startWorker } from '../support/worker';
import { ROUND_TRIP_MS } from './emit';

const SIZE_BYTES = 256 * MiB;
export const QUICK = ['--no-check-dest', '--no-traverse', '--ignore-checksum'];
const ONE_STREAM = ['--multi-thread-streams=0'];
const LARGE_PACKETS = ['--sftp-chunk-size=255k', '--sftp-concurrency=128'];

/** The default for a download is four streams, each on its own connection. */
function candidateFlags(scheme, direction) {
  const streams = direction === 'down' ? [ONE_STREAM, []] : [[]];
  return scheme === 'sftp' ? streams.flatMap((flags) => [flags, [...flags, ...LARGE_PACKETS]]) : streams;
}

async function copyCases(scheme, bench) {
  const { workspace, teardown, report } = bench;
  const server = await startRemote(scheme, teardown);
  const proxy = startWorker(workspace.bundle('workers/proxy'));
  const copier = startWorker(workspace.bundle('workers/copier'), [YOUNG_GENERATION_FLAG]);
  teardown.add(() => Promise.all([proxy.stop(), copier.stop()]));
  await proxy.call('delay', server.ports, ROUND_TRIP_MS);
  const timeRclone = await rcloneTimer(workspace);
  const folder = mkdtempSync(join(workspace.scratch, 'local-'));
  teardown.add(() => rmSync(folder, { recursive: true }));
  const local = {
    root: folder,
    remote: () => folder,
    settings: () => ({ source: 'file:///', 'source.prefix': folder }),
  };

  for (const [direction, from, to] of [
    ['up', local, server],
    ['down', server, local],
  ]) {
    const name = `${direction}.bin`;
    await writeContent(join(from.root, name), SIZE_BYTES);
    const checked = async (copying) => {
      const sample = await copying;
      await verifyFile(join(to.root, name), SIZE_BYTES);
      rmSync(join(to.root, name));
      return sample;
    };
    for (const [link, host] of [
      ['loopback', '127.0.0.1'],
      ['20 ms', '127.0.0.2'],
    ]) {
      const copy = (flags) =>
        checked(timeRclone('copy', `${from.remote(host)}/${name}`, to.remote(host), ...QUICK, ...flags));
      const flags = await bestFlags(candidateFlags(scheme, direction), copy);
      const sides = await alternate(bench.runs, {
        theirs: () => copy(flags),
        ours: () =>
          checked(
            timed({ client: copier, proxy }, () =>
              copier.call('copy', from.settings(host), to.settings(host), name),
            ),
          ),
      });
      const title = `${scheme.toUpperCase()} ${direction}, 256 MiB, ${link}`;
      report.ratio({
        name: title,
        against: 'rclone copy',
        sizeBytes: SIZE_BYTES,
        ...sides,
        target: 1,
        note: flags.join(' '),
      });
    }
    rmSync(join(from.root, name));
  }
}

export const sftp = (bench) => copyCases('sftp', bench);
export const ftp = (bench) => copyCases('ftp', bench);
export const ftps = (bench) => copyCases('ftps', bench);

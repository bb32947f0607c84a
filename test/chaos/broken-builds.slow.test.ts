import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../support/helpers';
import { describeWith } from '../support/system-tools';
import { buildBroken } from './broken-builds';
import { FINDINGS } from './checker/checker';
import { hasPrerequisites, PACKAGES } from './prerequisites';
import { runInChild, TEST_TIMEOUT_MS } from './run-in-child';

describeWith(hasPrerequisites(), PACKAGES)('the checker catches a build that', () => {
  test.each([
    ['deletes-early', 'kill-before-acceptance', 'bucket-bucket', 'lost'],
    ['skips-verification', 'gcs-wrong-byte', 'bucket-bucket', 'corrupt'],
    ['writes-in-place', 'kill-mid-write', 'bucket-sftp', 'halfWritten'],
    ['ignores-claims', 'event-duplicated', 'bucket-bucket', 'untraced'],
    ['removes-unconfirmed', 'consumer-offline', 'once-disk', 'removedEarly'],
    ['takes-error-for-done', 'process-fails', 'once-disk', 'removedEarly'],
    ['records-no-intent', 'kill-after-appearance', 'once-disk', 'collectedTwice'],
    ['ignores-times', 'older-held-back', 'once-disk', 'outOfOrder'],
    ['leaves-older-writer', 'freeze-older-writer', 'once-disk', 'outOfOrder'],
  ])(
    '%s: under %s on %s, a file is %s',
    async (flaw, fault, route, finding) => {
      const { code, report } = await runInChild(
        `--broken ${flaw} --faults ${fault} --routes ${route} --files 1`,
      );
      expect(Object.keys(FINDINGS).filter((kind) => report[kind].length > 0)).toEqual([finding]);
      expect([code, report.faults[fault].fired]).toEqual([1, 1]);
    },
    TEST_TIMEOUT_MS,
  );

  test(
    "sweeps-too-soon: a live writer's temporary file is taken",
    async () => {
      const { code, report } = await runInChild(
        '--broken sweeps-too-soon --faults kill-mid-write --routes bucket-sftp --files 1',
      );
      expect([code, report.sweep.liveWriters, report.sweep.spared]).toEqual([1, 1, 0]);
    },
    TEST_TIMEOUT_MS,
  );
});

test('each function has its workers beside it', async () => {
  const folder = temporaryFolder('broken');
  await buildBroken([], ['emitter', 'consumer'], folder);
  const files = ['emitter', 'consumer'].map((role) => readdirSync(join(folder, role)));
  rmSync(folder, { recursive: true });
  for (const names of files)
    expect(names).toEqual(expect.arrayContaining(['index.js', 'openpgp.worker.js', 'ssh-client.worker.js']));
});

test('a patch that no longer applies is an error', async () => {
  const folder = temporaryFolder('broken');
  const building = buildBroken(
    [['shared/gateway/emit/transmit.ts', 'no such text', '']],
    ['emitter'],
    folder,
  );
  await expect(building.finally(() => rmSync(folder, { recursive: true }))).rejects.toThrow(
    'no longer applies',
  );
});

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../../../infra/package-root';
import { carrySample } from '../../../../infra/local/dev/samples';
import { chromiumPath, launchBrowser } from '../../../support/browser';
import { eventually, temporaryFolder } from '../../../support/helpers';
import { startRig } from '../../../support/rig';
import { describeWith } from '../../../support/system-tools';

let folder, child;
beforeEach(() => void (folder = temporaryFolder('dev')));
afterEach(async () => {
  if (child?.kill('SIGTERM')) await once(child, 'exit');
  rmSync(folder, { recursive: true, force: true });
});

function dev(...flags) {
  child = spawn(process.execPath, [join(packageRoot(), 'dist/cli/index.js'), 'dev', ...flags], {
    cwd: folder,
  });
  const run = { output: '', exited: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (run.output += text));
  return run;
}

test('--once carries the sample, and starts no database', async () => {
  const run = dev('--once');
  expect(await run.exited).toEqual([0, null]);
  expect(run.output).toContain('the bytes match');
  expect(run.output).not.toContain('PGlite');
});

test('the sample fails if other bytes arrive', async () => {
  const rig = await startRig();
  try {
    const gcs = {
      put: (_, name, bytes) => (
        rig.outbox.write(name, Buffer.from(bytes).reverse()),
        rig.bus.emit('processEnded')
      ),
      stat: () => undefined,
    };
    await expect(carrySample({ stack: { bus: rig.bus, gcs }, say() {} }, rig.outbox.path)).rejects.toThrow(
      /not arrive intact/,
    );
  } finally {
    await rig.stop();
  }
});

describeWith(chromiumPath, 'chromium')('dev', () => {
  test('parks a file that the printed page clears, serves the inbox, and stops on Ctrl-C', async () => {
    const run = dev();
    await eventually(() => expect(run.output).toContain('Ctrl-C'), 90_000);
    const [address] = /http:\S+#token=\w+/.exec(run.output);
    const [inbox, outbox] = ['inbox', 'outbox'].map((name) => join(folder, '.xbus-dev', name));

    const browser = await launchBrowser();
    try {
      const page = await browser.newPage();
      await page.goto(address);
      await page.getByText('Files in the last 24 hours').waitFor();
      await page.getByRole('link', { name: 'Clearing' }).click();
      // The overview names the file too, and may not be hidden yet.
      await page.locator('#items').getByRole('link', { name: 'invoice-0042.txt' }).click();
      await page.getByLabel('Deliver as').fill('scans/invoice-0042.txt');
      await page.getByRole('button', { name: 'Deliver' }).click();
      await page.getByText('All clear').waitFor();
    } catch (cause) {
      // The page can only time out. What went wrong behind it is in the output.
      throw new Error(`${cause.message}\ndev printed:\n${run.output}`, { cause });
    } finally {
      await browser.close();
    }
    expect(readFileSync(join(outbox, 'scans/invoice-0042.txt'), 'utf8')).toMatch(/^Invoice 0042\n/);

    writeFileSync(join(inbox, 'dropped.txt'), 'dropped');
    await eventually(() => expect(existsSync(join(inbox, 'dropped.txt'))).toBe(false));
    expect(readFileSync(join(outbox, 'dropped.txt'), 'utf8')).toBe('dropped');

    child.kill('SIGINT');
    await run.exited;
    expect(child.signalCode).toBeNull();
    await expect(fetch(address)).rejects.toThrow();
  }, 180_000);
});

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { CLI } from '../../cli/command';
import { eventually } from '../../support/helpers';
import { emitterActor, TOKEN } from '../../support/rig';

export const SIGNED_IN = { 'Xbus-Gateway-Token': TOKEN, 'Content-Type': 'application/json' };

/** Runs `serve` on a clearing rig, with a journal and an emitter that keeps its files. Resolves to its URL. */
export async function serveConsole(rig) {
  const source = { ...rig.inbox.settings('source', '*.txt'), 'post-action': 'rename sent/{{ .Full }}' };
  const configPath = await rig.configPath({
    actors: { in: emitterActor(source) },
    top: { journal: { database: rig.database.url }, http: { token: TOKEN, auth: 'iam' } },
  });
  // Not by `startCli`, whose commands end with each test.
  const daemon = spawn(process.execPath, [
    CLI,
    'serve',
    '--json',
    '--config',
    configPath,
    '--listen',
    '127.0.0.1:0',
  ]);
  const ended = once(daemon, 'close');
  rig.teardown.add(() => (daemon.kill('SIGKILL'), ended));
  let log = '';
  daemon.stderr.on('data', (chunk) => (log += chunk));
  await eventually(() => expect(log).toContain('serve-started'));
  return /"url":"(http:[^"]+)"/.exec(log)[1];
}

/** Lets a dialog's step be read, on a page whose clock is installed. */
export const read = (page) => page.clock.fastForward(1000);

/** Presses a button that is in a dialog, or that follows one. */
export async function readAndPress(page, name) {
  const button = page.getByRole('button', { name, exact: true });
  await button.and(page.locator(':not([aria-disabled=true])')).waitFor();
  await read(page);
  await button.click();
}

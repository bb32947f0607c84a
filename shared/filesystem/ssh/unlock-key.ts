import { join } from 'node:path';
import { withDeadline } from '../../common/deadline';
import { Semaphore } from '../../common/semaphore';
import { runInWorker } from '../../common/worker';
import type { SshOptions } from './options';
import { convertPuttyKey } from './putty-key';

/** So that a key with a damaged count of rounds does not hold up the others for good. */
const UNLOCK_TIMEOUT_MS = 300_000;

/** By key and passphrase, since many actors may share one. */
const unlocked = new Map<string, string>();
/** Each thread takes memory, and Argon2 up to 128 MiB more. */
const turns = new Semaphore(1);

/** The options with a key that needs no passphrase. Unlocking is slow by design, so a worker thread does it, once. */
export async function unlockKey<Options extends SshOptions>(
  setting: string,
  options: Options,
): Promise<Options> {
  const { 'private-key': key, passphrase } = options;
  if (!key || !passphrase) return convertPuttyKey(setting, options);
  const id = JSON.stringify([key, passphrase]);
  const unlock = async (): Promise<string> => {
    const pem =
      unlocked.get(id) ??
      (await withDeadline(`unlocking ${setting}.private-key`, UNLOCK_TIMEOUT_MS, undefined, (signal) =>
        runInWorker<string>(join(__dirname, 'unlock-key'), { setting, key, passphrase }, signal),
      ));
    unlocked.set(id, pem);
    return pem;
  };
  return { ...options, 'private-key': unlocked.get(id) ?? (await turns.run(unlock)), passphrase: undefined };
}

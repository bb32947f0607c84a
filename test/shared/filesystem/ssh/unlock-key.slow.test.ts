import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import workerThreads from 'node:worker_threads';
import { loadPrivateKey } from '../../../../shared/filesystem/ssh/private-key';
import { unlockKey } from '../../../../shared/filesystem/ssh/unlock-key';
import { temporaryFolder } from '../../../support/helpers';
import { describeWith, findProgram } from '../../../support/system-tools';
import { failure } from './open';

describeWith(findProgram('ssh-keygen'), 'openssh-client')('a key from ssh-keygen', () => {
  const passphrase = 'open sesame';
  function generate(...flags) {
    const folder = temporaryFolder('key');
    execFileSync('ssh-keygen', ['-q', '-a', '2', '-N', passphrase, '-f', join(folder, 'key'), ...flags]);
    const [pem, line] = ['key', 'key.pub'].map((name) => readFileSync(join(folder, name), 'utf8'));
    rmSync(folder, { recursive: true });
    return { options: { 'private-key': pem, passphrase }, publicKey: line.split(' ')[1] };
  }

  test.each(['ed25519', 'rsa -b 2048', 'ecdsa -b 256', 'ecdsa -b 384', 'ecdsa -b 521'])(
    'of type %s is the same key once unlocked',
    async (type) => {
      const { options, publicKey } = generate('-t', ...type.split(' '));
      const usable = await unlockKey('source', options);
      const key = loadPrivateKey('source', usable['private-key'], usable.passphrase);
      expect(key.getPublicSSH().toString('base64')).toBe(publicKey);
    },
  );

  test('is unlocked on one thread for all actors, and a wrong passphrase names its own setting', async () => {
    const { options } = generate('-t', 'ed25519');
    const { Worker } = workerThreads;
    const threads = jest.spyOn(workerThreads, 'Worker').mockImplementation((...args) => new Worker(...args));
    await Promise.all(['a', 'b', 'c'].map((setting) => unlockKey(setting, options)));
    expect(threads).toHaveBeenCalledTimes(1);
    threads.mockRestore();
    for (const setting of ['first', 'second']) {
      await expect(unlockKey(setting, { ...options, passphrase: 'mistaken' })).rejects.toMatchObject(
        failure('config', `${setting}.passphrase is wrong`),
      );
    }
  });
});

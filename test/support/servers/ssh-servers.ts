import { spawn } from 'node:child_process';
import { getDiffieHellman } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, temporaryFolder } from '../helpers';
import { findProgram } from '../system-tools';
import { createSshKey } from './ssh-keys';

/*
 * Real SSH servers on loopback. Each resolves to:
 *   root      the folder that is served
 *   url       its URL, ending in a slash
 *   options   the gateway's options for it, as a user would write them
 *   host, port, user, pid, log(), stop()
 */

export const sshdProgram = findProgram('sshd');
export const rcloneProgram = findProgram('rclone');

/**
 * OpenSSH, for the current user and a new key (also in `keyFile`). Sessions start in `root`.
 * With `sftp: false` it has no SFTP subsystem, and commands run in /bin/sh with `path` as their PATH.
 * `sftpFlags` go to the SFTP server, as in `-P remove`. `hostKeys` gives the public key of each type.
 * `config` adds lines to sshd_config. `moduli` are the lines of its file of primes for group exchange.
 * `ignoredSignal: 'XFSZ'` makes a write past a file size limit fail, where it would end the session.
 */
export async function startOpenSsh({
  sftp = true,
  sftpFlags = '',
  path = '/usr/bin:/bin',
  hostKeyTypes = ['ed25519'],
  authorizedKeys = [],
  maxSessions = 10,
  maxStartups = '100',
  ignoredSignal,
  moduli,
  config: moreLines = [],
} = {}) {
  const { folder, root, save } = serverFolder('sshd');
  const user = userInfo().username;
  const userKey = createSshKey();
  const hostKeys = hostKeyTypes.map((type) => ({ type, ...createSshKey(type) }));
  // Run by root, sshd insists on the empty directory that its service would have made.
  if (process.getuid() === 0 && process.platform === 'linux')
    mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
  const config = save(
    'sshd_config',
    [
      ...hostKeys.map(({ type, privateKey }) => `HostKey ${save(`host-${type}`, privateKey)}`),
      `AuthorizedKeysFile ${save('authorized_keys', [userKey.publicKey, ...authorizedKeys].join('\n'))}`,
      ...(moduli ? [`ModuliFile ${save('moduli', moduli.join('\n'))}`] : []),
      ...moreLines,
      `AllowUsers ${user}`,
      'ListenAddress 127.0.0.1',
      'PidFile none',
      'StrictModes no',
      'UsePAM no',
      'PasswordAuthentication no',
      'KbdInteractiveAuthentication no',
      'DisableForwarding yes',
      'PermitUserRC no',
      `MaxStartups ${maxStartups}`,
      `MaxSessions ${maxSessions}`,
      // Keeps the user's own shell start-up files out of it.
      `SetEnv HOME=${folder}`,
      sftp
        ? `Subsystem sftp internal-sftp -d ${root} ${sftpFlags}`
        : `ForceCommand cd ${root} && PATH=${path} exec /bin/sh -c "$SSH_ORIGINAL_COMMAND"`,
    ].join('\n'),
  );
  const [program, ...prefix] = ignoredSignal
    ? ['/bin/sh', '-c', `trap '' ${ignoredSignal}; exec "$0" "$@"`, sshdProgram]
    : [sshdProgram];
  const server = await launch(folder, program, /Server listening/, (port) => [
    ...prefix,
    '-De',
    '-f',
    config,
    '-p',
    port,
  ]);
  return {
    ...server,
    root,
    user,
    url: `${sftp ? 'sftp' : 'scp'}://${user}@127.0.0.1:${server.port}/`,
    options: { basedir: root, 'host-pubkey': hostKeys[0].publicKey, 'private-key': userKey.privateKey },
    keyFile: save('user-key', userKey.privateKey),
    hostKeys: Object.fromEntries(hostKeys.map(({ type, publicKey }) => [type, publicKey])),
  };
}

/** A line of a moduli file. Node knows the prime of such a group with the generator 2, and tests it with any other. */
export function modulus(group = 'modp14', generator = 2) {
  const prime = getDiffieHellman(group).getPrime('hex');
  return `20260101000000 2 6 100 ${prime.length * 4 - 1} ${generator} ${prime}`;
}

/** OpenSSH with no key exchange but group exchange. */
export function startGroupExchangeSsh({ config = [], ...options } = {}) {
  return startOpenSsh({
    moduli: [modulus()],
    ...options,
    config: [...config, 'KexAlgorithms diffie-hellman-group-exchange-sha256'],
  });
}

/** `rclone serve sftp`, with a password. It does not show symbolic links. */
export async function startRcloneSftp({ user = 'gateway', password = 'rclone-Pa55word' } = {}) {
  const { folder, root, save } = serverFolder('rclone');
  const hostKey = createSshKey('ecdsa');
  const server = await launch(folder, rcloneProgram, /SFTP server listening/, (port) => [
    ...['serve', 'sftp', root, '--addr', `127.0.0.1:${port}`, '--user', user, '--pass', password],
    ...['--key', save('host-key', hostKey.privateKey), '--authorized-keys', ''],
    ...['--config', save('rclone.conf', ''), '--cache-dir', folder],
    // Otherwise it lists control characters as look-alike symbols.
    ...['--local-encoding', 'Slash,Ctl,Del,Dot'],
    // Tests change the folder behind the server's back.
    ...['--dir-cache-time', '0s', '--poll-interval', '0'],
  ]);
  return {
    ...server,
    root,
    user,
    password,
    url: `sftp://${user}@127.0.0.1:${server.port}/`,
    options: { 'host-pubkey': hostKey.publicKey, password },
  };
}

function serverFolder(label) {
  const folder = temporaryFolder(label);
  const root = join(folder, 'root');
  mkdirSync(root);
  const save = (name, content) => {
    writeFileSync(join(folder, name), `${content.trimEnd()}\n`, { mode: 0o600 });
    return join(folder, name);
  };
  return { folder, root, save };
}

/** The processes below `pid`, where /proc tells. sshd's sessions would outlive it. */
function descendantsOf(pid) {
  try {
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
    return children.flatMap((child) => [Number(child), ...descendantsOf(child)]);
  } catch {
    return [];
  }
}

async function launch(folder, program, readyLine, argumentsFor, attemptsLeft = 3) {
  const port = await freePort();
  const child = spawn(program, argumentsFor(String(port)), { stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  let running = true;
  child.stderr.on('data', (text) => (log = (log + text).slice(-1_000_000)));
  const exited = once(child, 'exit')
    .catch((error) => (log += error.message))
    .then(() => (running = false));
  const kill = () => {
    for (const pid of running ? [...descendantsOf(child.pid), child.pid] : []) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It ended by itself.
      }
    }
  };
  process.once('exit', kill);
  const end = async () => {
    process.off('exit', kill);
    kill();
    await exited;
    child.stderr.destroy();
  };
  const stop = async () => {
    await end();
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };

  const deadline = Date.now() + 30_000;
  while (running && !readyLine.test(log) && Date.now() < deadline) await sleep(10);
  if (readyLine.test(log)) return { host: '127.0.0.1', port, pid: child.pid, log: () => log, stop };
  if (!running && attemptsLeft > 1) {
    // Somebody else may have taken the port meanwhile.
    await end();
    return launch(folder, program, readyLine, argumentsFor, attemptsLeft - 1);
  }
  await stop();
  throw new Error(`${program} did not start:\n${log}`);
}

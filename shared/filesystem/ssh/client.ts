import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { type Algorithms, type AuthHandlerMiddleware, Client, type SFTPWrapper } from 'ssh2';

/** Lets a download fill a long link. The requests that we have open bound what arrives, so it costs no memory. */
const EXTRA_WINDOW_BYTES = 14 * 1024 * 1024;
/** A server may list a whole directory in one packet. ssh2 alone stops at 256 KiB. */
export const MAX_PACKET_MIB = 16;

/** The two limits that ssh2 has no option for. No other file looks behind its interface. */
interface Internals {
  _maxInPktLen: number;
  _protocol: { channelWindowAdjust(channel: number, bytes: number): void };
  outgoing: { id: number };
}

export const CLIENT_EVENTS = ['banner', 'handshake', 'ready', 'change password', 'error', 'end', 'close'];

export const SFTP_REQUESTS = [
  ...['open', 'opendir', 'close', 'read', 'write', 'readdir', 'stat', 'lstat', 'fstat', 'fchmod', 'realpath'],
  ...['mkdir', 'unlink', 'rename', 'ext_openssh_rename', 'ext_openssh_fsync'],
] as const;

export type SftpChannel = EventEmitter & Pick<SFTPWrapper, (typeof SFTP_REQUESTS)[number]>;
/** Also emits `exit`. */
export type CommandChannel = Duplex & { stderr: EventEmitter };
export type Opened<Channel> = (error: Error | undefined, channel: Channel) => void;

/** All that we use of ssh2's client, which may be on another thread. */
export interface SshClient {
  /** Emits the `CLIENT_EVENTS`. */
  events: EventEmitter;
  sftp(done: Opened<SftpChannel>): void;
  exec(line: string, done: Opened<CommandChannel>): void;
  /** Says goodbye and destroys the socket, without waiting for an answer that some servers give as a reset. */
  leave(): void;
}

export interface ClientConfig {
  username: string;
  algorithms: Algorithms;
  authHandler: AuthHandlerMiddleware;
  hostVerifier: (offered: Buffer) => boolean;
}

/** Starts the handshake on this thread. */
export function startClient(socket: Duplex, config: ClientConfig): SshClient {
  const client = new Client().connect({ ...config, sock: socket, readyTimeout: 0 });
  return {
    events: client,
    sftp: (done) =>
      client.sftp((error, sftp) => {
        if (!error) raiseLimits(sftp as unknown as Internals);
        done(error, sftp);
      }),
    exec: (line, done) => client.exec(line, done),
    leave() {
      client.end();
      socket.destroy();
    },
  };
}

function raiseLimits(sftp: Internals): void {
  sftp._maxInPktLen = MAX_PACKET_MIB * 1024 * 1024;
  // ssh2 tops up only its own 2 MiB, so this much more stays granted for good.
  sftp._protocol.channelWindowAdjust(sftp.outgoing.id, EXTRA_WINDOW_BYTES);
}

import net, { type Socket } from 'node:net';
import tls, { type ConnectionOptions, type TLSSocket } from 'node:tls';
import { abortable } from '../../common/deadline';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { Address } from '../scheme';
import type { Proxy } from '../support/proxy';
import { openTunnel } from '../support/tunnel';
import { UntrustedServer } from '../support/untrusted-server';
import { ControlChannel } from './control-channel';
import { describeReply, nameOf, ServerFull, timeoutError, type Peer } from './errors';
import { endpointOf, portOf, type FtpsOptions } from './options';
import type { Reply } from './replies';

/** Where a server is, and how to start talking to it. */
export interface Destination extends Peer {
  host: string;
  port: number;
  tlsMode?: FtpsOptions['tls-mode'];
  proxy?: Proxy;
}

export interface Security {
  connectionOptions: ConnectionOptions;
  /** Throws to refuse the server. */
  verify(socket: TLSSocket): void;
  onSession?: (session: Buffer) => void;
}

export function destinationOf(address: Address, options: Partial<FtpsOptions>): Destination {
  return {
    setting: address.setting,
    endpoint: endpointOf(address, options),
    timeoutMs: options.timeout ?? 30_000,
    host: address.host,
    port: portOf(address, options),
    tlsMode: options['tls-mode'],
    proxy: options.proxy,
  };
}

/** The way to the server's control port, if that is through a proxy. */
export async function tunnelTo(destination: Destination, signal?: AbortSignal): Promise<Socket | undefined> {
  return destination.proxy && openTunnel(destination.proxy, destination, signal);
}

/** Where data connections go. Behind a proxy, only the proxy knows the server's address. */
export function dataHostOf({ proxy, host }: Destination, control: Socket): string | undefined {
  return proxy ? host : control.remoteAddress;
}

/** Starts to connect. The caller destroys the channel in the end, also when `greet` fails. */
export function dial(
  destination: Destination,
  tunnel: Socket | undefined,
  security?: Security,
): ControlChannel {
  const { host, port, tlsMode } = destination;
  const socket =
    tlsMode === 'implicit'
      ? tls.connect({ ...security?.connectionOptions, host, port, socket: tunnel })
      : (tunnel ?? net.connect(port, host));
  return new ControlChannel(socket, destination);
}

/** Takes a new channel as far as the log-in: past the greeting and, given `security`, into verified TLS. */
export async function greet(
  control: ControlChannel,
  destination: Destination,
  security?: Security,
): Promise<Reply> {
  const { setting, tlsMode } = destination;
  const isImplicit = security && tlsMode === 'implicit';
  const [greeting] = await Promise.all([
    control.greeting(),
    isImplicit && handshake(control, destination, security),
  ]).catch((error: unknown) => {
    if (tlsMode !== 'explicit' || !hasCode(error, 'timeout')) throw error;
    throw new GatewayError('timeout', `${error.message}; it may need ${setting}.tls-mode: implicit`);
  });
  if (greeting.code !== 220) {
    throw new ServerFull(`${nameOf(destination)} turned us away: ${describeReply(greeting)}`);
  }
  if (security && !isImplicit) {
    const reply = await control.send('AUTH TLS');
    if (reply.code !== 234) {
      const message = `${setting} asks for TLS, but ${destination.endpoint} answered AUTH TLS with ${describeReply(reply)}`;
      throw reply.code < 500 ? new GatewayError('unavailable', message) : new UntrustedServer(message);
    }
    // Node 24 resumes a session only for the host that it began with, and data connections name this address.
    control.upgrade((socket: Socket) =>
      tls.connect({ ...security.connectionOptions, socket, host: dataHostOf(destination, socket) }),
    );
    await handshake(control, destination, security);
  }
  return greeting;
}

async function handshake(control: ControlChannel, peer: Peer, security: Security): Promise<void> {
  const { socket } = control;
  if (!(socket instanceof tls.TLSSocket)) throw new GatewayError('internal', 'TLS has not been started');
  if (security.onSession) socket.on('session', security.onSession);
  const timer = setTimeout(() => control.destroy(timeoutError(peer, 'the TLS handshake')), peer.timeoutMs);
  try {
    await abortable(new Promise((resolve) => socket.once('secureConnect', resolve)), control.ended);
    security.verify(socket);
  } finally {
    clearTimeout(timer);
  }
}

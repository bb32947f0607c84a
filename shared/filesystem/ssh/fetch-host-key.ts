import { abortable } from '../../common/deadline';
import { GatewayError, messageOf } from '../../common/gateway-error';
import type { Address } from '../scheme';
import { algorithmMismatch } from './algorithms';
import { ALL_HOST_KEY_ALGORITHMS, authorizedKeyLine, fingerprintOf, hostKeyFromBlob } from './host-key';
import { endpointOf } from './options';
import type { Clock, Route, Transport } from './transport';

export interface FetchedHostKey {
  /** In authorized-keys form: the value for `host-pubkey`. */
  key: string;
  /** `SHA256:…`, for a person to confirm with the server's operator. */
  fingerprint: string;
}

/** Asks a server for its host key, and leaves once the server has proved that it holds it. Sends no name or credential. */
export async function fetchHostKey(
  address: Address,
  {
    signal,
    timeoutMs = 30_000,
    ...options
  }: { signal?: AbortSignal; timeoutMs?: number } & Partial<Route> = {},
): Promise<FetchedHostKey> {
  const { reach } = await import('./transport');
  const doing = `fetching the host key of ${endpointOf(address)}`;
  const route = { ...options, timeout: timeoutMs };
  const handshake = (transport: Transport): Promise<Buffer> =>
    new Promise((resolve, reject) => {
      let shown: Buffer;
      const { events } = transport.start(ALL_HOST_KEY_ALGORITHMS, {
        username: '',
        authHandler: () => undefined,
        hostVerifier(offered) {
          shown = Buffer.from(offered);
          return true;
        },
      });
      const fail = (cause: unknown): void =>
        reject(
          algorithmMismatch(address, route, cause) ??
            new GatewayError('unavailable', `${doing} failed: ${messageOf(cause)}`, { cause }),
        );
      events.on('handshake', () => resolve(shown)).on('error', fail);
      events.on('close', () => fail('the server closed the connection'));
      clock = transport.startClock(() =>
        reject(new GatewayError('timeout', `${doing} timed out after ${timeoutMs / 1000} s`)),
      );
    });
  let clock: Clock | undefined;
  const blob = await reach(address, route, signal, async (connect) => {
    const transport = await connect();
    try {
      return await abortable(handshake(transport), signal);
    } finally {
      clock?.stop();
      transport.socket.destroy();
    }
  });
  const key = hostKeyFromBlob(blob);
  if (!key) throw new GatewayError('unsupported', `${doing} failed: its type is unknown`);
  return { key: authorizedKeyLine(key), fingerprint: fingerprintOf(blob) };
}

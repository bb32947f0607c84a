import type { Algorithms, CipherAlgorithm, KexAlgorithm, ServerHostKeyAlgorithm } from 'ssh2';
import { GatewayError, messageOf } from '../../common/gateway-error';
import type { Address } from '../scheme';
import { endpointOf, type SshOptions } from './options';

type Choice = Partial<Pick<SshOptions, 'legacy-algorithms'>>;

const GROUP_EXCHANGE: KexAlgorithm = 'diffie-hellman-group-exchange-sha256';

/**
 * Changes to ssh2's own lists. What is appended reaches a server only if it has nothing earlier in the list. Group 14
 * with SHA-1 comes before the newer group exchange, which costs seconds of CPU time.
 */
export function algorithmsToOffer(
  choice: Choice,
  hostKeyAlgorithms: string[],
  withGroupExchange: boolean,
): Algorithms {
  const ifLegacy = <Name extends string>(...names: Name[]): Name[] =>
    choice['legacy-algorithms'] ? names : [];
  // Group 1 has only 1,024 bits, so it is the one fixed group that comes after group exchange.
  const lastResorts = withGroupExchange
    ? [GROUP_EXCHANGE, ...ifLegacy('diffie-hellman-group-exchange-sha1', 'diffie-hellman-group1-sha1')]
    : [];
  // With AES-128, ssh2 asks for a prime of 3,072 bits. With AES-256 it is 8,192, which takes 20 times as long to test.
  const longKeyCiphers: CipherAlgorithm[] = withGroupExchange ? ['aes256-gcm@openssh.com'] : [];
  // ssh2 applies the changes in the order of their keys.
  return {
    serverHostKey: hostKeyAlgorithms as ServerHostKeyAlgorithm[],
    kex: { remove: [GROUP_EXCHANGE], prepend: [], append: ['diffie-hellman-group14-sha1', ...lastResorts] },
    cipher: {
      remove: longKeyCiphers,
      prepend: [],
      append: [...longKeyCiphers, ...ifLegacy('aes256-cbc', 'aes192-cbc', 'aes128-cbc', '3des-cbc')],
    },
    hmac: { remove: [], prepend: [], append: ifLegacy('hmac-sha1-96') },
    compress: ['none'],
  };
}

/** The error for a handshake that failed because the two sides share no algorithm of some kind, if it did. */
export function algorithmMismatch(
  address: Address,
  choice: Choice,
  cause: unknown,
): GatewayError | undefined {
  const kind = missingKind(cause);
  if (!kind) return undefined;
  const setting = `${address.setting}.legacy-algorithms`;
  const advice = choice['legacy-algorithms']
    ? `, even with ${setting}`
    : `. If it has only older ones, set ${setting}: true`;
  const message = `${endpointOf(address)} has no ${kind} that the gateway offers${advice}`;
  return new GatewayError('config', message, { cause, setting });
}

export function lacksKeyExchange(error: unknown): boolean {
  return error instanceof GatewayError && missingKind(error.cause) === 'key exchange';
}

function missingKind(cause: unknown): string | undefined {
  return /no matching (?:[CS]->[CS] )?(key exchange|cipher|MAC)/i.exec(messageOf(cause))?.[1];
}

import * as openpgp from 'openpgp';
import type { KeyID, Message, MaybeStream, SessionKey } from 'openpgp';
import { GatewayError, messageOf } from '../../../common/gateway-error';
import type { KeySetting } from '../key-status';
import { MARK_KEY_ID } from '../mark';
import { damaged, IncomingMessage } from './incoming-message';
import { fingerprintOf, Keys } from './keys';

/** A signature may be dated this far ahead, by a partner's clock or time zone. */
const CLOCK_TOLERANCE_MS = 86_400_000;
/** The library hashes the whole file once for each. */
const MAX_SIGNATURES = 100;

interface Decryption {
  ours: KeySetting;
  signers: KeySetting | undefined;
  maxSizeBytes: number;
}

/** Returns the fingerprints of the keys whose signatures hold. */
export async function* decrypted(
  options: Decryption,
  content: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array, string[]> {
  const signers = options.signers && Keys.of(options.signers);
  const verificationKeys = await signers?.usable();
  const incoming = new IncomingMessage(options.maxSizeBytes);
  const { run, config } = incoming;
  try {
    const message = await incoming.read(content);
    const sessionKeys = await sessionKeysOf(message, Keys.of(options.ours));
    const date = new Date(Date.now() + CLOCK_TOLERANCE_MS);
    const result = await run.wait(
      openpgp.decrypt({ message, sessionKeys, verificationKeys, date, config, format: 'binary' }),
    );
    const { signatures } = result;
    if (signatures.length > MAX_SIGNATURES)
      throw new GatewayError('damaged', `the OpenPGP message has over ${MAX_SIGNATURES} signatures`);
    if (signers)
      await requireSigner(
        signers,
        signatures.map(({ keyID }) => keyID),
      );
    yield* incoming.output(result.data as ReadableStream<Uint8Array>);
    if (!signers) return [];
    const verdict = Promise.any(signatures.map(({ verified }) => verified)).catch((cause: unknown) => {
      const reasons = (cause as AggregateError).errors.map(messageOf).join('; ');
      throw new GatewayError('bad-signature', `the file's signature is not valid: ${reasons}`, { cause });
    });
    await run.wait(verdict);
    const fingerprints: string[] = [];
    for (const { keyID, verified } of signatures) {
      const key = verificationKeys?.find((each) => each.getKeys(keyID).length > 0);
      if (key && (await run.wait(verified.catch(() => false)))) fingerprints.push(fingerprintOf(key));
    }
    return fingerprints;
  } catch (cause) {
    throw damaged(cause);
  } finally {
    run.end();
  }
}

async function sessionKeysOf(
  message: Message<MaybeStream<Uint8Array | string>>,
  ours: Keys,
): Promise<SessionKey[]> {
  const { packet } = openpgp.enums;
  const has = (...tags: Parameters<typeof message.packets.filterByTag>): boolean =>
    message.packets.filterByTag(...tags).length > 0;
  if (has(packet.symmetricallyEncryptedData)) {
    const advice = 'Ask the sender to turn on the modification detection code (MDC)';
    throw new GatewayError('unprotected', `the OpenPGP message has no integrity protection. ${advice}`);
  }
  if (has(packet.literalData, packet.compressedData))
    throw new GatewayError('unprotected', 'the OpenPGP message is not encrypted');
  if (!has(packet.symEncryptedIntegrityProtectedData, packet.aeadEncryptedData))
    throw damaged('it has no encrypted data');
  const recipients = message.getEncryptionKeyIDs().filter((id) => id.toHex() !== MARK_KEY_ID);
  const decryptionKeys = (await ours.usable()).filter((key) => key.isPrivate());
  const isForUs = await ours.isNamedIn(recipients);
  try {
    // A recipient may be hidden, so every message is tried.
    return (await openpgp.decryptSessionKeys({ message, decryptionKeys })) as SessionKey[];
  } catch (cause) {
    if (isForUs) throw cause;
    const how = recipients.length === 0 ? 'with a password' : `for ${listed(recipients)}`;
    throw new GatewayError('wrong-key', `the file is encrypted ${how}, and not for decrypt.private-key`, {
      cause,
    });
  }
}

async function requireSigner(signers: Keys, ids: KeyID[]): Promise<void> {
  if (ids.length === 0)
    throw new GatewayError('unsigned', 'the file is not signed, and decrypt.signer-key is set');
  if (await signers.isNamedIn(ids)) return;
  throw new GatewayError(
    'bad-signature',
    `the file is signed by ${listed(ids)}, and not by decrypt.signer-key`,
  );
}

function listed(ids: KeyID[]): string {
  const shown = ids.slice(0, 5).map((id) => id.toHex().toUpperCase());
  return `${ids.length === 1 ? 'the key' : 'the keys'} ${shown.join(', ')}`;
}

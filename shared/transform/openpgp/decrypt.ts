import type { KeyID, Message, MaybeStream, PublicKey, SessionKey } from 'openpgp';
import { inBlocks } from '../../common/chunks';
import { GatewayError, messageOf } from '../../common/gateway-error';
import { defineTransform, dropping, type StageRun } from '../stage';
import { damaged, IncomingMessage } from './incoming-message';
import { PASSPHRASE, PRIVATE_KEYS, PUBLIC_KEYS } from './key-options';
import { fingerprintOf, KeyRing } from './key-ring';
import { loadOpenPgp, type OpenPgp } from './library';
import { MARK_KEY_ID } from './mark';

/** GnuPG writes in parts of 8 KiB, and each chunk costs whoever reads it. */
const BLOCK_BYTES = 64 * 1024;
/** A signature may be dated this far ahead, by a partner's clock or time zone. */
const CLOCK_TOLERANCE_MS = 86_400_000;

export const decrypt = defineTransform({
  options: {
    'decrypt.private-key': { ...PRIVATE_KEYS, required: true, help: 'Our keys' },
    'decrypt.passphrase': { ...PASSPHRASE, help: 'What unlocks them' },
    'decrypt.signer-key': { ...PUBLIC_KEYS, help: 'The keys of which one must have signed the file' },
  },
  create(values, { setting }) {
    const { 'decrypt.private-key': privateKey, 'decrypt.signer-key': signerKey } = values;
    const ours = new KeyRing(
      `${setting}.decrypt.private-key`,
      'decrypt',
      privateKey,
      values['decrypt.passphrase'],
    );
    const signers = signerKey && new KeyRing(`${setting}.decrypt.signer-key`, 'verify', signerKey);
    return {
      rename: dropping('.pgp', '.gpg', '.asc'),
      varies: false,
      verifiesAtEnd: true,
      keys: signers ? [ours, signers] : [ours],
      async start({ content }, run) {
        const keys = {
          ours,
          signers,
          decryption: await ours.usable(),
          verification: await signers?.usable(),
        };
        return inBlocks(decrypted(content, keys, run), BLOCK_BYTES);
      },
    };
  },
});

interface Keys {
  ours: KeyRing;
  signers: KeyRing | undefined;
  decryption: PublicKey[];
  verification: PublicKey[] | undefined;
}

async function* decrypted(
  content: AsyncIterable<Uint8Array>,
  keys: Keys,
  { maxSizeBytes, signers: verifiedKeys }: StageRun,
): AsyncGenerator<Uint8Array> {
  const openpgp = await loadOpenPgp();
  const incoming = new IncomingMessage(openpgp, maxSizeBytes);
  const { run, config } = incoming;
  const { signers, verification: verificationKeys } = keys;
  try {
    const message = await incoming.read(content);
    const sessionKeys = await sessionKeysOf(openpgp, message, keys);
    const date = new Date(Date.now() + CLOCK_TOLERANCE_MS);
    const result = await run.wait(
      openpgp.decrypt({ message, sessionKeys, verificationKeys, date, config, format: 'binary' }),
    );
    const { signatures } = result;
    if (signers)
      await requireSigner(
        signers,
        signatures.map(({ keyID }) => keyID),
      );
    yield* incoming.output(result.data as ReadableStream<Uint8Array>);
    if (!signers) return;
    const verdict = Promise.any(signatures.map(({ verified }) => verified)).catch((cause: unknown) => {
      const reasons = (cause as AggregateError).errors.map(messageOf).join('; ');
      throw new GatewayError('bad-signature', `the file's signature is not valid: ${reasons}`, { cause });
    });
    await run.wait(verdict);
    for (const { keyID, verified } of signatures) {
      const key = verificationKeys?.find((each) => each.getKeys(keyID).length > 0);
      if (key && (await run.wait(verified.catch(() => false)))) verifiedKeys.add(fingerprintOf(key));
    }
  } catch (cause) {
    throw damaged(cause);
  } finally {
    run.end();
  }
}

async function sessionKeysOf(
  openpgp: OpenPgp,
  message: Message<MaybeStream<Uint8Array | string>>,
  { ours, decryption }: Keys,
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
  const isForUs = await ours.isNamedIn(recipients);
  try {
    // A recipient may be hidden, so every message is tried.
    const decryptionKeys = decryption.filter((key) => key.isPrivate());
    return (await openpgp.decryptSessionKeys({ message, decryptionKeys })) as SessionKey[];
  } catch (cause) {
    if (isForUs) throw cause;
    const how = recipients.length === 0 ? 'with a password' : `for ${listed(recipients)}`;
    throw new GatewayError('wrong-key', `the file is encrypted ${how}, and not for decrypt.private-key`, {
      cause,
    });
  }
}

async function requireSigner(signers: KeyRing, ids: KeyID[]): Promise<void> {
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

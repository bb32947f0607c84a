import { posix } from 'node:path';
import type { PrivateKey, PublicKey } from 'openpgp';
import { peek } from '../../common/chunks';
import { flag } from '../../common/option-types';
import type { IncomingFile } from '../../envelope/file-message';
import { adding, defineTransform } from '../stage';
import { PASSPHRASE, PRIVATE_KEYS, PUBLIC_KEYS } from './key-options';
import { fingerprintOf, KeyRing } from './key-ring';
import { LibraryRun, loadOpenPgp } from './library';
import { markComment, MARKED_BYTES, markOf, markPacket } from './mark';

const MAX_INNER_NAME_BYTES = 255;

export const encrypt = defineTransform({
  options: {
    'encrypt.public-key': { ...PUBLIC_KEYS, required: true, help: "The recipients' keys" },
    'encrypt.sign-key': { ...PRIVATE_KEYS, help: 'Our keys to sign with' },
    'encrypt.passphrase': { ...PASSPHRASE, help: 'What unlocks the sign-key' },
    'encrypt.armor': { type: flag, default: 'false', help: 'Whether to write text in place of binary' },
  },
  create(values, { setting, secret }) {
    const { 'encrypt.sign-key': signKey, 'encrypt.passphrase': passphrase, 'encrypt.armor': armor } = values;
    const recipients = new KeyRing(`${setting}.encrypt.public-key`, 'encrypt', values['encrypt.public-key']);
    const signers = signKey && new KeyRing(`${setting}.encrypt.sign-key`, 'sign', signKey, passphrase);
    return {
      rename: adding(armor ? '.asc' : '.pgp'),
      type: 'application/pgp-encrypted',
      varies: true,
      keys: signers ? [recipients, signers] : [recipients],
      async start(file, run) {
        const encryptionKeys = await recipients.usable();
        const signingKeys = (await signers?.usable())?.filter((key) => key.isPrivate());
        for (const key of signingKeys ?? []) run.signers.add(fingerprintOf(key));
        return encrypted(file, {
          encryptionKeys,
          signingKeys,
          armor,
          markFor: (head, fingerprints) => markOf(file.header, head, run.eventId, secret, fingerprints),
        });
      },
    };
  },
});

interface Encryption {
  encryptionKeys: PublicKey[];
  signingKeys: PrivateKey[] | undefined;
  armor: boolean;
  markFor: (head: Buffer, fingerprints: string[]) => string;
}

async function* encrypted(
  file: IncomingFile,
  { encryptionKeys, signingKeys, armor, markFor }: Encryption,
): AsyncGenerator<Uint8Array> {
  const openpgp = await loadOpenPgp();
  const { head, content } = await peek(file.content, MARKED_BYTES);
  const mark = markFor(
    head,
    [...encryptionKeys, ...(signingKeys ?? [])].map((key) => key.getFingerprint()).sort(),
  );
  const name = posix.basename(file.header.filename ?? '');
  const filename = Buffer.byteLength(name) > MAX_INNER_NAME_BYTES ? '' : name;
  // Newer keys ask for AEAD, which GnuPG cannot read. A session key without it gives the older integrity check.
  const { data, algorithm } = await openpgp.generateSessionKey({ encryptionKeys });
  const run = new LibraryRun();
  try {
    const plain = await openpgp.createMessage({ binary: run.input(content), filename });
    const options = { message: plain, encryptionKeys, signingKeys, sessionKey: { data, algorithm } };
    const message = await run.wait(openpgp.encrypt({ ...options, format: 'object' }));
    if (armor) {
      const text: unknown = message.armor({
        ...openpgp.config,
        showComment: true,
        commentString: markComment(mark),
      });
      for await (const lines of run.output(text as ReadableStream<string>))
        yield Buffer.from(lines, 'latin1');
    } else {
      const packet = new openpgp.PublicKeyEncryptedSessionKeyPacket();
      packet.read(markPacket(mark));
      // After the real recipients, since some programs try only the first.
      message.packets.splice(-1, 0, packet);
      yield* run.output(message.write() as ReadableStream<Uint8Array>);
    }
  } finally {
    run.end();
  }
}

import { defineTransform, dropping } from '../stage';
import { inThread } from './in-thread';
import { PASSPHRASE, PRIVATE_KEYS, PUBLIC_KEYS } from './key-options';
import { KeyRing } from './key-ring';

export const decrypt = defineTransform({
  options: {
    'decrypt.private-key': { ...PRIVATE_KEYS, required: true, help: 'Our keys' },
    'decrypt.passphrase': { ...PASSPHRASE, help: 'What unlocks them' },
    'decrypt.signer-key': { ...PUBLIC_KEYS, help: 'The keys of which one must have signed the file' },
  },
  create(values, { setting }) {
    const { 'decrypt.private-key': privateKey, 'decrypt.signer-key': signerKey } = values;
    const ours = new KeyRing({
      setting: `${setting}.decrypt.private-key`,
      use: 'decrypt',
      material: privateKey,
      passphrase: values['decrypt.passphrase'],
    });
    const signers =
      signerKey &&
      new KeyRing({ setting: `${setting}.decrypt.signer-key`, use: 'verify', material: signerKey });
    return {
      rename: dropping('.pgp', '.gpg', '.asc'),
      varies: false,
      verifiesAtEnd: true,
      keys: signers ? [ours, signers] : [ours],
      async start({ content }, run) {
        await ours.usable();
        await signers?.usable();
        const options = { ours: ours.source, signers: signers?.source, maxSizeBytes: run.maxSizeBytes };
        async function* decrypted(): AsyncGenerator<Uint8Array> {
          for (const fingerprint of yield* inThread('decrypt', options, content))
            run.signers.add(fingerprint);
        }
        return decrypted();
      },
    };
  },
});

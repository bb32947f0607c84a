import { createHash } from 'node:crypto';
import {
  decryptKey,
  readKeys,
  type Key,
  type KeyID,
  type PrivateKey,
  type PublicKey,
  type Subkey,
} from 'openpgp';
import { GatewayError, messageOf } from '../../../common/gateway-error';
import { usableOf, type KeySetting, type KeyStatus } from '../key-status';

interface LoadedKey {
  key: PublicKey;
  fault?: string;
}

type JudgedKey = KeyStatus & { key: PublicKey };

export const fingerprintOf = (key: PublicKey): string => key.getFingerprint().toUpperCase();

/** The keys of one setting. They are read and unlocked once, and judged anew for each file, since they expire. */
export class Keys {
  private static readonly known = new Map<string, Keys>();
  private loading: Promise<LoadedKey[]> | undefined;

  private constructor(private readonly source: KeySetting) {}

  static of(source: KeySetting): Keys {
    const { material, ...rest } = source;
    const hash = createHash('sha256').update(JSON.stringify(rest));
    const id = material.reduce((sum, part) => sum.update(part), hash).digest('hex');
    const keys = Keys.known.get(id) ?? new Keys(source);
    Keys.known.set(id, keys);
    return keys;
  }

  async inspect(): Promise<JudgedKey[]> {
    return Promise.all((await (this.loading ??= this.load())).map((loaded) => this.statusOf(loaded)));
  }

  /** Fails with `config` unless there are enough. */
  async usable(): Promise<PublicKey[]> {
    return usableOf(this.source, await this.inspect()).map(({ key }) => key);
  }

  /** Whether a message names any of these keys. Fails with `config` if it names only ones that cannot be used. */
  async isNamedIn(ids: KeyID[]): Promise<boolean> {
    const wanted = new Set(ids.map((id) => id.toHex()));
    const named = (await this.inspect()).filter(({ key }) =>
      key.getKeyIDs().some((id) => wanted.has(id.toHex())),
    );
    return named.length > 0 && usableOf(this.source, named).length > 0;
  }

  private async load(): Promise<LoadedKey[]> {
    const { setting, use, material } = this.source;
    const keys = await Promise.all(
      material.map((part) =>
        typeof part === 'string' ? readKeys({ armoredKeys: part }) : readKeys({ binaryKeys: part }),
      ),
    ).catch((cause: unknown) => {
      throw new GatewayError('config', `${setting} cannot be read: ${messageOf(cause)}`, { cause, setting });
    });
    const needsSecret = use === 'decrypt' || use === 'sign';
    const loaded: LoadedKey[] = [];
    // One at a time, since unlocking takes up to 65 MB for each subkey.
    for (const key of keys.flat())
      loaded.push(needsSecret ? await this.unlock(key) : { key: key.toPublic() });
    return loaded;
  }

  private async unlock(key: Key): Promise<LoadedKey> {
    if (!key.isPrivate()) return { key: key.toPublic(), fault: 'is only a public key' };
    if (key.isDecrypted()) return { key };
    const { passphrase } = this.source;
    if (passphrase === undefined) return { key, fault: 'is locked, and no passphrase is set' };
    try {
      return { key: await decryptKey({ privateKey: key, passphrase }) };
    } catch (error) {
      return { key, fault: `is locked, and the passphrase does not open it (${messageOf(error)})` };
    }
  }

  private async statusOf({ key, fault }: LoadedKey): Promise<JudgedKey> {
    const { use } = this.source;
    const partAt = (date: Date | null): Promise<Key | Subkey> =>
      use === 'sign' || use === 'verify'
        ? key.getSigningKey(undefined, date)
        : key.getEncryptionKey(undefined, date);
    let refusal: string | undefined;
    // Given null for a date, the library takes no notice of time.
    const part = await partAt(new Date()).catch((error: unknown) => {
      refusal = `cannot be used to ${use} (${messageOf(error)})`;
      return partAt(null).catch(() => key);
    });
    const ends = await Promise.all([key, part].map((each) => each.getExpirationTime()));
    const endMs = Math.min(...ends.map((end) => Number(end ?? Infinity)));
    const expires = endMs === Infinity ? undefined : new Date(endMs);
    if (expires && endMs <= Date.now()) refusal = `expired on ${expires.toISOString().slice(0, 10)}`;
    const { keyPacket } = part as PrivateKey;
    if (key.isPrivate() && 'isDummy' in keyPacket && keyPacket.isDummy()) refusal ??= 'lacks its secret part';
    return {
      key,
      fingerprint: fingerprintOf(key),
      user: key.getUserIDs()[0],
      expires,
      fault: fault ?? refusal,
    };
  }
}

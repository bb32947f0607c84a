import type { Key, KeyID, PrivateKey, PublicKey, Subkey } from 'openpgp';
import { GatewayError, messageOf } from '../../common/gateway-error';
import type { KeyMaterial } from './key-options';
import { loadOpenPgp } from './library';

export interface KeyStatus {
  key: PublicKey;
  fingerprint: string;
  /** Of the key or of the subkey in use, whichever is sooner. */
  expires: Date | undefined;
  /** Why it cannot be used, completing "the key …". */
  fault: string | undefined;
}

interface LoadedKey {
  key: PublicKey;
  fault?: string;
}

export const fingerprintOf = (key: PublicKey): string => key.getFingerprint().toUpperCase();

/** The keys of one setting. They are read and unlocked once, and judged anew for each file, since they expire. */
export class KeyRing {
  private loading: Promise<LoadedKey[]> | undefined;

  constructor(
    readonly setting: string,
    private readonly use: 'decrypt' | 'verify' | 'encrypt' | 'sign',
    private readonly material: KeyMaterial,
    private readonly passphrase?: string,
  ) {}

  async inspect(): Promise<KeyStatus[]> {
    return Promise.all((await (this.loading ??= this.load())).map((loaded) => this.statusOf(loaded)));
  }

  /** What we write takes every key. For what we read one is enough, so an old key can stay beside its successor. */
  canWork(keys: KeyStatus[]): boolean {
    const needsAll = this.use === 'encrypt' || this.use === 'sign';
    return keys[needsAll ? 'every' : 'some'](({ fault }) => fault === undefined);
  }

  /** Fails with `config` unless there are enough. */
  async usable(): Promise<PublicKey[]> {
    const keys = await this.inspect();
    if (!this.canWork(keys)) throw this.errorFor(keys);
    return keys.filter(({ fault }) => fault === undefined).map(({ key }) => key);
  }

  /** Whether a message names any of these keys. Fails with `config` if it names only ones that cannot be used. */
  async isNamedIn(ids: KeyID[]): Promise<boolean> {
    const named = (await this.inspect()).filter(({ key }) =>
      key.getKeyIDs().some((own) => ids.some((id) => id.toHex() === own.toHex())),
    );
    if (named.length > 0 && !this.canWork(named)) throw this.errorFor(named);
    return named.length > 0;
  }

  private errorFor(keys: KeyStatus[]): GatewayError {
    const faults = keys.flatMap(({ fingerprint, fault }) => (fault ? `the key ${fingerprint} ${fault}` : []));
    return new GatewayError('config', `${this.setting}: ${faults.join('; ')}`, { setting: this.setting });
  }

  private async load(): Promise<LoadedKey[]> {
    const { readKeys } = await loadOpenPgp();
    const { setting } = this;
    const keys = await Promise.all(
      this.material.map((part) =>
        typeof part === 'string' ? readKeys({ armoredKeys: part }) : readKeys({ binaryKeys: part }),
      ),
    ).catch((cause: unknown) => {
      throw new GatewayError('config', `${setting} cannot be read: ${messageOf(cause)}`, { cause, setting });
    });
    const needsSecret = this.use === 'decrypt' || this.use === 'sign';
    return Promise.all(
      keys.flat().map(async (key) => (needsSecret ? this.unlock(key) : { key: key.toPublic() })),
    );
  }

  private async unlock(key: Key): Promise<LoadedKey> {
    if (!key.isPrivate()) return { key: key.toPublic(), fault: 'is only a public key' };
    if (key.isDecrypted()) return { key };
    const { passphrase } = this;
    if (passphrase === undefined) return { key, fault: 'is locked, and no passphrase is set' };
    try {
      return { key: await (await loadOpenPgp()).decryptKey({ privateKey: key, passphrase }) };
    } catch (error) {
      return { key, fault: `is locked, and the passphrase does not open it (${messageOf(error)})` };
    }
  }

  private async statusOf({ key, fault }: LoadedKey): Promise<KeyStatus> {
    const partAt = (date: Date | null): Promise<Key | Subkey> =>
      this.use === 'sign' || this.use === 'verify'
        ? key.getSigningKey(undefined, date)
        : key.getEncryptionKey(undefined, date);
    let refusal: string | undefined;
    // Given null for a date, the library takes no notice of time.
    const part = await partAt(new Date()).catch((error: unknown) => {
      refusal = `cannot be used to ${this.use} (${messageOf(error)})`;
      return partAt(null).catch(() => key);
    });
    const ends = await Promise.all([key, part].map((each) => each.getExpirationTime()));
    const endMs = Math.min(...ends.map((end) => Number(end ?? Infinity)));
    const expires = endMs === Infinity ? undefined : new Date(endMs);
    if (expires && endMs <= Date.now()) refusal = `expired on ${expires.toISOString().slice(0, 10)}`;
    const { keyPacket } = part as PrivateKey;
    if (key.isPrivate() && 'isDummy' in keyPacket && keyPacket.isDummy()) refusal ??= 'lacks its secret part';
    return { key, fingerprint: fingerprintOf(key), expires, fault: fault ?? refusal };
  }
}

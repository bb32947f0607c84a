import { inThread } from './in-thread';
import { canWork, usableOf, type KeySetting, type KeyStatus } from './key-status';

/** The keys of one setting, as seen from outside the library's thread. */
export class KeyRing {
  readonly setting: string;

  constructor(readonly source: KeySetting) {
    this.setting = source.setting;
  }

  async inspect(): Promise<KeyStatus[]> {
    const job = inThread('inspect', this.source);
    let next;
    while (!(next = await job.next()).done);
    return next.value;
  }

  canWork(keys: KeyStatus[]): boolean {
    return canWork(this.source, keys);
  }

  /** The fingerprints of those that can be used. Fails with `config` unless there are enough. */
  async usable(): Promise<string[]> {
    return usableOf(this.source, await this.inspect()).map(({ fingerprint }) => fingerprint);
  }
}

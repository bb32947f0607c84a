import { createHash } from 'node:crypto';
import { crc32c } from '../common/crc32c';
import { crc32cToHex } from '../envelope/file-message';
import type { FileInfo } from '../filesystem/filesystem';

/** The size and CRC-32C of the content that last passed through `follow`. */
export class Checksum {
  size = 0;
  crc = 0;
  /** In hex, once the content has ended. */
  sha256: string | undefined;

  constructor(private readonly wantsSha256 = false) {}

  /** A file whose filesystem keeps a CRC-32C, and checks each read against it, costs no second pass. */
  async *follow(content: AsyncIterable<Uint8Array>, file?: FileInfo): AsyncGenerator<Uint8Array> {
    const known = file?.encoded ? undefined : file?.crc32c;
    [this.size, this.crc] = [0, known ?? 0];
    const hash = this.wantsSha256 ? createHash('sha256') : undefined;
    for await (const chunk of content) {
      hash?.update(chunk);
      this.size += chunk.length;
      if (known === undefined) this.crc = crc32c(chunk, this.crc);
      yield chunk;
    }
    this.sha256 = hash?.digest('hex');
  }

  get details(): { size: number; checksum: string; sha256?: string } {
    return { size: this.size, checksum: `crc32c:${crc32cToHex(this.crc)}`, sha256: this.sha256 };
  }
}

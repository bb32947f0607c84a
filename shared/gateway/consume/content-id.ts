import type { IncomingFile } from '../../envelope/file-message';
import { MarkReader } from '../../transform/openpgp/mark';
import { Checksum } from '../checksum';

const SHA256_OF_NOTHING = 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855';

/** What `once` and `duplicates` compare. It is taken from a file as it came from the bus. */
export class ContentId {
  /** The same file, whose content is measured as it is read. */
  readonly file: IncomingFile;
  readonly sum: Checksum;
  /** For files of one origin. Undefined until the content has ended, and for content that differs each time and has no mark. */
  value: string | undefined;
  private digest: string | undefined;

  /** `sha256` says whether to work that out, or gives it for a file that has been read before. */
  constructor({ header, content }: IncomingFile, sha256: boolean | string) {
    this.sum = new Checksum(sha256 === true);
    this.digest = typeof sha256 === 'string' ? sha256 : undefined;
    this.file = { header, content: this.measure(content) };
  }

  /** For files of different origins. An empty file has none, nor has content that differs each time. */
  get sha256(): string | undefined {
    return this.digest === SHA256_OF_NOTHING || this.file.header.varies === true ? undefined : this.digest;
  }

  private async *measure(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const { sum } = this;
    const marks = new MarkReader();
    for await (const chunk of sum.follow(content)) {
      marks.update(chunk);
      yield chunk;
    }
    const varies = this.file.header.varies === true;
    this.value = marks.mark ?? (varies ? undefined : `${sum.size}:${sum.crc.toString(16)}`);
    this.digest ??= sum.sha256;
  }
}

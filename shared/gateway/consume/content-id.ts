import type { IncomingFile } from '../../envelope/file-message';
import { MarkReader } from '../../transform/openpgp/mark';
import { Checksum } from '../checksum';

/** What `once` compares when two files have one origin. It is taken from a file as it came from the bus. */
export class ContentId {
  /** The same file, whose content is measured as it is read. */
  readonly file: IncomingFile;
  /** Undefined until the content has ended, and for content that differs each time and has no mark. */
  value: string | undefined;

  constructor({ header, content }: IncomingFile) {
    this.file = { header, content: this.measure(content) };
  }

  private async *measure(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const [marks, sum] = [new MarkReader(), new Checksum()];
    for await (const chunk of sum.follow(content)) {
      marks.update(chunk);
      yield chunk;
    }
    const varies = this.file.header.varies === true;
    this.value = marks.mark ?? (varies ? undefined : `${sum.size}:${sum.crc.toString(16)}`);
  }
}

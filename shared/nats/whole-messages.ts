import { allocate } from '../common/buffers';

const LINE_FEED = 10;
const LINE_END_BYTES = 2;
/** The most that a server allows. Anything that claims more is left for the library to judge. */
const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;
const MAX_LINE_BYTES = 8192;
/** As in `MSG _INBOX.a.1 2 511990`, where the last number is the size of what follows. */
const MESSAGE_LINE = /^H?MSG[ \t].*[ \t](\d+)\r\n$/i;

/**
 * Passes a server's bytes on unchanged, but cut so that a message arrives in one piece. The library's parser
 * would gather one in a buffer that it doubles again and again, which makes four times its size in garbage.
 */
export function inWholeMessages(pass: (bytes: Uint8Array) => void): (bytes: Buffer) => void {
  let unendedLine = '';
  let message: Buffer | undefined;
  let filledBytes = 0;
  return (bytes) => {
    let at = 0;
    if (message) {
      filledBytes += at = bytes.copy(message, filledBytes);
      if (filledBytes < message.length) return;
      pass(message);
      message = undefined;
    }
    const start = at;
    let end = bytes.length;
    while (at < bytes.length) {
      const lineStart = at;
      const lineEnd = bytes.indexOf(LINE_FEED, at) + 1;
      const line = (unendedLine + bytes.toString('latin1', at, lineEnd || undefined)).slice(
        0,
        MAX_LINE_BYTES,
      );
      unendedLine = lineEnd === 0 ? line : '';
      if (lineEnd === 0) break;
      const size = Number(MESSAGE_LINE.exec(line)?.[1] ?? Infinity);
      at = lineEnd + (size <= MAX_MESSAGE_BYTES ? size + LINE_END_BYTES : 0);
      if (at <= bytes.length) continue;
      message = allocate(at - lineStart);
      filledBytes = bytes.copy(message, 0, lineStart);
      end = lineStart;
    }
    if (end > start) pass(bytes.subarray(start, end));
  };
}

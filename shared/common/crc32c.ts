import { crc32c as nativeCrc32c } from '@node-rs/crc32';
import { checkNotFreed } from './buffers';

/** CRC-32C of `bytes`, continuing from the checksum of what came before them. */
export function crc32c(bytes: Uint8Array, previous = 0): number {
  checkNotFreed(bytes);
  return bytes.length === 0 ? previous : nativeCrc32c(bytes, previous);
}

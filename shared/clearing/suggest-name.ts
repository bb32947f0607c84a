import { hasCode } from '../common/gateway-error';
import { MAX_NAME_BYTES, MAX_NAME_SEGMENT_BYTES } from '../envelope/limits';
import { deliverableName } from '../gateway/consume/naming';

/** What shows as nothing, and what Windows servers and buckets refuse. */
const UNUSABLE = /[\p{C}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}<>:"|?*]/gu;

/** A safe name that keeps what it can of this one: its folders, its last part and its extension. */
export function suggestName(filename: string, itemId: number): string {
  const parts = filename
    .replace(/^[a-z]:(?=[/\\])/i, '')
    .split(/[/\\]/)
    .map((part) => shortened(part.replace(UNUSABLE, '_').trim()).replace(/[. ]+$/, ''))
    .filter(Boolean);
  const path = parts.join('/');
  return (Buffer.byteLength(path) > MAX_NAME_BYTES ? parts.at(-1) : path) || `item-${itemId}`;
}

export function isDeliverable(filename: string): boolean {
  try {
    deliverableName(filename);
    return true;
  } catch (error) {
    if (hasCode(error, 'bad-name')) return false;
    throw error;
  }
}

function shortened(part: string): string {
  if (Buffer.byteLength(part) <= MAX_NAME_SEGMENT_BYTES) return part;
  const [extension = ''] = /(\.\w{1,8}){1,2}$/.exec(part) ?? [];
  // This stops before a character that does not fit.
  const { read } = new TextEncoder().encodeInto(
    part,
    new Uint8Array(MAX_NAME_SEGMENT_BYTES - extension.length),
  );
  return part.slice(0, read) + extension;
}

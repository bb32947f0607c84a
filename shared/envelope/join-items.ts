import type { Event } from '../generated/xbus/xbus_pb';

/** A sender may make an item of each line. Items below this size are joined, so that a file costs by the byte. */
export const SMALL_ITEM_BYTES = 16 * 1024;
/** A joined item ends once it has this size. */
export const JOINED_ITEM_BYTES = 128 * 1024;

/** The part of an event that one fragment carries. Its first item is never joined, since it may be a header. */
export interface Part extends Event {
  /** How many items the sender wrote, if `items` has been joined. */
  sentItems?: number;
}

export const sentItemsOf = ({ sentItems, items }: Part): number => sentItems ?? items.length;

/** The same bytes, with each run of small items copied into one. Large items are passed on as they are. */
export function joinItems(part: Part): Part {
  if (part.sentItems !== undefined || part.items.length <= 2) return part;
  const items: Uint8Array[] = [];
  let run: Uint8Array[] = [];
  let runBytes = 0;
  const endRun = (): void => {
    if (run.length > 1) items.push(Buffer.concat(run, runBytes));
    else items.push(...run);
    run = [];
    runBytes = 0;
  };
  for (const item of part.items) {
    if (items.length === 0 || item.length >= SMALL_ITEM_BYTES) {
      endRun();
      items.push(item);
    } else if (item.length > 0) {
      run.push(item);
      runBytes += item.length;
      if (runBytes >= JOINED_ITEM_BYTES) endRun();
    }
  }
  endRun();
  return { ...part, items, sentItems: part.items.length };
}

import type { Item } from './item';

/**
 * Whether to deliver this item is to write again what was, or may have been, written.
 * The console's page bundles this file, so it imports only types.
 */
export const needsRelease = ({ state, cause }: Item): boolean =>
  state !== 'cleared' && (cause.code === 'uncertain' || cause.code === 'duplicate');

import { randomUUID } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { ConsumerConfig, EmitterConfig, FileAction } from '../../config/config';
import type { Location } from '../../config/location';
import type { Template } from '../../config/template';
import type { FileInfo, Filesystem } from '../../filesystem/filesystem';
import { parentOf } from '../../filesystem/support/paths';
import { temporaryPath } from '../../filesystem/support/temporary-files';
import { contentOf, pathBelow } from '../../gateway/whole-files';

/** A right, and the directory in which it is needed: a role may be granted for a prefix only. */
export type Need =
  | { right: 'list' | 'get' | 'update' | 'delete' | 'create'; directory: string }
  | { right: 'move'; directory: string; to: string };

const needsIn = (directory: string, ...rights: Exclude<Need['right'], 'move'>[]): Need[] =>
  rights.map((right) => ({ right, directory }));

const directoryFor = (template: Template, path: string): string =>
  parentOf(template.render(path, randomUUID()));

/** Apart from the listing, which has a check of its own. */
export function sourceNeeds({ pattern, postAction, onFailure, doneFile, state }: EmitterConfig): Need[] {
  const { directory } = pattern;
  const [example = pathBelow(directory, 'probe')] = pattern.examples();
  const needsOf = (action: FileAction): Need[] => {
    if (action.kind === 'rename')
      return [{ right: 'move', directory, to: directoryFor(action.template, example) }];
    return action.kind === 'delete' ? needsIn(directory, 'delete') : [];
  };
  const isKept = postAction.kind === 'keep';
  return [
    ...needsIn(directory, 'get'),
    // With receipts in `state`, no claim is put on the object.
    ...(state ? [] : needsIn(directory, 'update')),
    ...needsOf(postAction),
    ...needsOf(onFailure),
    ...(doneFile ? needsIn(directoryFor(doneFile, example), isKept ? 'get' : 'delete') : []),
  ];
}

/** Replacing an object takes the right to delete it. Any other `if-exists` looks at what is there. */
export function targetNeeds({ target: { path }, ifExists, doneFile }: ConsumerConfig): Need[] {
  return [
    ...needsIn(path, 'create', ifExists === 'overwrite' || ifExists === 'newer' ? 'delete' : 'get'),
    ...(doneFile ? needsIn(directoryFor(doneFile, pathBelow(path, 'probe')), 'create') : []),
  ];
}

export const storeNeeds = ({ path }: Location): Need[] => needsIn(path, 'create', 'get', 'delete');

export const stateNeeds = (state: Location): Need[] => [...storeNeeds(state), ...needsIn(state.path, 'list')];

/** Fails with every right that is missing, since each grant can take minutes to apply. */
export async function tryRights(bucket: Filesystem, needs: Need[], signal: AbortSignal): Promise<void> {
  const denials = new Map<string, string>();
  for (const need of needs) {
    try {
      await tryRight(bucket, need, signal);
    } catch (error) {
      if (hasCode(error, 'unauthenticated')) denials.set(need.right, error.message);
      else if (!hasCode(error, 'not-found', 'changed')) throw error;
    }
  }
  if (denials.size > 0) throw new GatewayError('unauthenticated', [...new Set(denials.values())].join('; '));
}

/**
 * Any new object raises an event. So each call names a version that does not exist, which a bucket finds out only
 * after it has found that we have the right.
 */
async function tryRight(bucket: Filesystem, need: Need, signal: AbortSignal): Promise<unknown> {
  const probeIn = (directory: string): string => pathBelow(directory, temporaryPath('probe'));
  const path = probeIn(need.directory);
  const file: FileInfo = {
    path,
    version: '1',
    size: 0,
    modifiedMs: 0,
    annotations: { revision: '1', values: {} },
  };
  switch (need.right) {
    case 'list':
      return bucket.list(path, { signal })[Symbol.asyncIterator]().next();
    case 'get':
      return bucket.stat(path, { signal });
    case 'update':
      return bucket.annotate?.(file, 'xbus-probe', undefined, { signal });
    case 'delete':
      return bucket.remove(file, { signal });
    case 'move':
      return bucket.rename(file, probeIn(need.to), { signal });
    case 'create': {
      const written = await bucket.write(path, contentOf(''), { replace: file, signal });
      // Some emulators ignore preconditions.
      return written && bucket.remove(written);
    }
  }
}

import { createHash } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { CallOptions, Cancellation, Filesystem, WriteEnding } from '../filesystem';
import { joinPath, parentOf } from './paths';
import { isTemporaryName, nothing } from './temporary-files';

/** What differs between filesystems that write under a temporary name. */
export interface Renames {
  /** Gives a temporary file another name. Of two calls for one file, at most one succeeds. */
  move: (temporary: string, to: string, replace: boolean) => Promise<void>;
  /** Only where `move` may take a name by `linkInPlace`. Resolves to 0 if nothing is there. */
  countNames?: (path: string) => Promise<number>;
}

/**
 * A write that has a ticket, in a directory. Its temporary file only ever moves down this list, so looks in the
 * same order cannot miss it. All but the last are temporary names, which only the sweep takes.
 *
 *     the ticket   it waits
 *     linking      on a disk, a link to the real name is under way
 *     undecided    it can no longer appear, and may have
 *     cancelled    it never appeared
 *     none         it has appeared
 */
export class WaitingWrite {
  private readonly temporary: string;

  constructor(
    private readonly filesystem: Filesystem,
    private readonly path: string,
    private readonly ticket: string,
    private readonly options: CallOptions,
    private readonly renames: Renames,
  ) {
    this.temporary = joinPath(parentOf(path), ticket);
  }

  /** See `Filesystem.finishWrite`. */
  async finish(replace: boolean): Promise<WriteEnding> {
    if (!isTemporaryName(this.ticket)) return 'unknown';
    return (await this.moveOn(this.temporary, this.path, replace)) ? 'published' : this.fate();
  }

  /** See `Filesystem.cancelWrite`. */
  async cancel(): Promise<Cancellation> {
    const { temporary } = this;
    if (!isTemporaryName(this.ticket)) return 'unknown';
    const isCancelled = await this.moveOn(temporary, traceOf(temporary, 'cancelled'), true).catch(
      (error: unknown) =>
        hasCode(error, 'refused') ? this.removeTraceably() : Promise.reject(error as Error),
    );
    if (isCancelled) return 'cancelled';
    if (this.renames.countNames)
      await this.moveOn(linkingPath(temporary), traceOf(temporary, 'undecided'), true);
    return this.fate();
  }

  /** Resolves to false if somebody else has moved the file first. */
  private async moveOn(from: string, to: string, replace: boolean): Promise<boolean> {
    if (!(await this.isThere(from))) return false;
    try {
      await this.renames.move(from, to, replace);
      return true;
    } catch (error) {
      if (GatewayError.from(error).temporary || (await this.isThere(from))) throw error;
      return false;
    }
  }

  /** For a server that refuses to rename. A removal leaves no trace, so empty files stand in for one. */
  private async removeTraceably(): Promise<boolean> {
    const { filesystem, temporary, options } = this;
    const leave = (trace: Trace): Promise<unknown> =>
      filesystem.write(traceOf(temporary, trace), nothing(), { ...options, replace: true, tempName: false });
    await leave('undecided');
    if (!(await removeIfThere(filesystem, temporary, options))) return false;
    await leave('cancelled');
    await removeIfThere(filesystem, traceOf(temporary, 'undecided'), options).catch(() => undefined);
    return true;
  }

  /** For a write that no longer waits. */
  private async fate(): Promise<Cancellation> {
    const { temporary } = this;
    const { countNames } = this.renames;
    const undecided = traceOf(temporary, 'undecided');
    const names = countNames
      ? (await countNames(linkingPath(temporary))) || (await countNames(undecided))
      : Number(await this.isThere(undecided));
    if (names > 1) return 'appeared';
    if (await this.isThere(traceOf(temporary, 'cancelled'))) return 'cancelled';
    // With one name it was either never linked, or linked and collected.
    return names === 0 && (await hasDirectory(this.filesystem, parentOf(this.path), this.options))
      ? 'appeared'
      : 'unknown';
  }

  private async isThere(path: string): Promise<boolean> {
    return (await this.filesystem.stat(path, this.options)) !== undefined;
  }
}

/**
 * Gives a waiting file a name that must be free, on a disk. A link alone would leave the ticket's name for the next
 * writer to link again. If `takeName` fails, the write is cancelled.
 */
export async function linkInPlace(
  temporary: string,
  rename: (from: string, to: string) => Promise<void>,
  takeName: (from: string) => Promise<void>,
): Promise<void> {
  const linking = linkingPath(temporary);
  await rename(temporary, linking);
  try {
    await takeName(linking);
  } catch (error) {
    await rename(linking, traceOf(temporary, 'cancelled'));
    throw error;
  }
}

/** Resolves to whether it was this call that removed the file. */
export async function removeIfThere(
  filesystem: Filesystem,
  path: string,
  options?: CallOptions,
): Promise<boolean> {
  try {
    const file = await filesystem.stat(path, options);
    if (file) await filesystem.remove(file, options);
    return file !== undefined;
  } catch (error) {
    if (hasCode(error, 'not-found')) return false;
    throw error;
  }
}

/** A drop box, which takes files but shows none, has its directory. */
export async function hasDirectory(
  filesystem: Filesystem,
  path: string,
  { signal }: CallOptions,
): Promise<boolean> {
  const listing = filesystem.list(path, { accept: () => false, signal })[Symbol.asyncIterator]();
  try {
    await listing.next();
    return true;
  } catch (error) {
    if (!hasCode(error, 'refused', 'not-found')) throw error;
    return error.code === 'refused';
  } finally {
    await listing.return?.();
  }
}

type Trace = 'undecided' | 'cancelled';

// Later releases must derive the same names from a ticket.
const DIGITS = /[0-9a-f]{20}(?=\.part$)/;

function traceOf(temporary: string, trace: Trace): string {
  return temporary.replace(DIGITS, (digits) =>
    createHash('sha256').update(`${trace} ${digits}`).digest('hex').slice(0, digits.length),
  );
}

function linkingPath(temporary: string): string {
  return temporary.replace(DIGITS, (digits) => Array.from(digits).reverse().join(''));
}

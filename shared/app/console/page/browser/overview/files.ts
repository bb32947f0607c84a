import type { TroubledFile } from '../../../../attention';
import type { WaitingFile } from '../../../../waiting';
import { verbButtons } from '../act';
import { linkTo } from '../address';
import { element, type Child } from '../dom';
import { counted, sizeText } from '../format';
import { lineOf, nameOf, sentence, tagOf, timeOf } from '../parts';
import { standingTag } from '../standing';
import { CANCEL, RETRY, type Verb } from '../verbs';

/** Of an actor's files that need attention, this many show without a click. */
const MAX_UNFOLDED = 5;

/** For a file that the journal does not know, and that so has no page of its own. */
const VERBS_FOR: Partial<Record<WaitingFile['reason'], Verb[]>> = {
  unconfirmed: [CANCEL],
  'delivery-overdue': [CANCEL],
  'delivery-failed': [RETRY, CANCEL],
};

/** An actor's files as `status` lists them, with those in trouble first. */
export function waitingFiles(files: WaitingFile[], count: number, refresh: () => Promise<void>): Node[] {
  const lines = files.map((file) => waitingLine(file, refresh));
  return folded(lines, files.filter(({ isTrouble }) => isTrouble).length, count);
}

/** An actor's files as the journal alone knows them. */
export function troubledFiles(files: TroubledFile[], count: number): Node[] {
  const lines = files.map((file) =>
    fileLine(file, standingTag(file.standing), linkTo('transfers', { id: file.id })),
  );
  return folded(lines, lines.length, count);
}

function folded(lines: Node[], troubleCount: number, count: number): Node[] {
  const listOf = (part: Node[]): Node => element('ul', { className: 'lines' }, ...part);
  const shown = Math.min(troubleCount, MAX_UNFOLDED);
  const rest = lines.slice(shown);
  const summary =
    `${counted(count - shown, shown > 0 ? 'more file' : 'file')} waiting` +
    (lines.length < count ? `, of which ${rest.length} are listed` : '');
  return [
    ...(shown > 0 ? [listOf(lines.slice(0, shown))] : []),
    ...(count > shown ? [element('details', {}, element('summary', {}, summary), listOf(rest))] : []),
  ];
}

function waitingLine(file: WaitingFile, refresh: () => Promise<void>): Node {
  const { id, fileId, standing, reason } = file;
  const tag = standing ? standingTag(standing) : tagOf(reason, 'plain');
  // The id of a file that is parked in another account is not that of an item.
  if (reason === 'parked' && id !== fileId) return fileLine(file, tag, linkTo('clearing', { id }));
  if (fileId) return fileLine(file, tag, linkTo('transfers', { id: fileId }));
  const line = fileLine(file, tag);
  const verbs = VERBS_FOR[reason];
  if (verbs) line.append(verbButtons(file, verbs, refresh));
  return line;
}

function fileLine(
  { name, message, since, size }: WaitingFile | TroubledFile,
  tag: Node,
  href?: string,
): HTMLElement {
  const title = href ? element('a', { href }, nameOf(name)) : nameOf(name);
  const age: Child[] = since ? [' · ', timeOf(since)] : [];
  return lineOf(title, tag, sentence(message), ...age, size ? ` · ${sizeText(size)}` : '');
}

import type { Facts, Finding, Upload } from './facts';
import type { EntryOf } from './history';
import { isInPlace, isMisdated, sharedItsName, wasSuperseded } from './writing';

type Report = EntryOf<'reported'>;

/** Every line of the log must be true, and every error must have a cause. */
export function* checkReports(facts: Facts): Generator<Finding> {
  const seen = new Set();
  for (const report of facts.all('reported')) {
    const rule = !isTrue(facts, report)
      ? 'false-report'
      : report.code && !hasCause(facts, report)
        ? 'needless-error'
        : undefined;
    const text = `${[report.event, report.reason, report.code].filter(Boolean).join(', ')} for ${report.path ?? 'a process'}`;
    if (rule && !seen.has(text)) yield { rule, text: `${report.by} logged ${text}` };
    if (rule) seen.add(text);
  }
}

function isTrue(facts: Facts, report: Report): boolean {
  const { event, reason, envelopeId, path } = report;
  const file = facts.fileIn(envelopeId);
  const isEarlier = (entry) => facts.isBefore(entry, report);
  const hasAppeared = () => file !== undefined && facts.of('appeared', file).some(isEarlier);
  const hasEnded = (status) =>
    facts
      .all('ended')
      .some((entry) => entry.envelopeId === envelopeId && entry.status === status && isEarlier(entry));
  switch (event === 'file-skipped' || event === 'item-cleared' ? reason : event) {
    case 'file-sent':
      return facts.all('accepted').some((entry) => entry.envelopeId === envelopeId && isEarlier(entry));
    case 'already-sent':
      return envelopeId === undefined || facts.of('accepted', file).some(isEarlier);
    case 'file-downloaded':
      return facts.all('stored').some((entry) => entry.by === report.by && isEarlier(entry));
    case 'file-delivered':
      return hasEnded('done');
    case 'delivery-failed':
      return hasEnded('error');
    case 'file-written':
    case 'already-written':
    case 'delivered':
      return hasAppeared() || (file !== undefined && sharedItsName(facts, facts.upload(file)));
    case 'outdated':
      return (
        file === undefined ||
        hasAppeared() ||
        wasSuperseded(
          facts,
          facts.upload(file),
          takesIntentForFile(facts, facts.upload(file), report) ? undefined : report,
        ) ||
        isMisdated(facts, facts.upload(file))
      );
    case 'file-lost':
      return facts
        .all('uploaded')
        .some((upload) => upload.path === path && seemsLost(facts, upload.file, report));
    default:
      return true;
  }
}

/** A newer file counts from its intent on if nobody can tell whether it appeared, or an older release recorded it. */
function takesIntentForFile(facts: Facts, { path, modifiedMs }: Upload, report: Report) {
  const deploy = facts.all('fault').find(({ call }) => call === 'the deploy');
  return facts.all('admitted').some((intent) => {
    const other = facts.upload(intent.file ?? -1);
    const isNewer = other?.path === path && other.modifiedMs > modifiedMs && facts.isBefore(intent, report);
    return (
      isNewer && (isInPlace(facts) || intent.atMs <= deploy?.atMs || isUntraceable(facts, intent, report))
    );
  });
}

/** Whether a write's temporary file may have been swept away, caught at its link, or removed for want of a rename. */
function isUntraceable(facts: Facts, intent: EntryOf<'intended' | 'admitted'>, report: Report) {
  const isRefusedCancel = ({ kind, atMs, call }) =>
    kind === 'refusal' && atMs >= intent.atMs && atMs <= report.atMs && /to \S+\.part$/.test(call);
  return (
    report.atMs - Math.min(intent.atMs, ...facts.of('intended', intent.file).map(({ atMs }) => atMs)) >
      23 * 3_600_000 - 60_000 ||
    facts
      .of('linking', intent.file)
      .some(({ by, atMs }) => facts.faultsOf(by, atMs, report.atMs).length > 0) ||
    facts.all('fault').some(isRefusedCancel)
  );
}

/** Nobody can tell a downloader that has died from one that is held up past its lease, or whose write is on its way. */
function seemsLost(facts: Facts, file: number, report: Report) {
  const [left] = facts.of('left', file);
  if (!left || !facts.isBefore(left, report)) return false;
  const [kept] = [...facts.of('stored', file), ...facts.of('accepted', file)];
  if (!kept || facts.wasMistaken(file)) return true;
  const isLate = facts.faultsOf(kept.by, kept.atMs - 1000, kept.atMs).some(({ kind }) => kind === 'late');
  const isHeldUp =
    isLate || [kept, report].some(({ atMs }) => facts.hadLapsed(kept.by, facts.claimsOn(file), atMs));
  // The report rests on a look that came before the download was stored.
  const lookMs =
    Math.min(report.atMs, ...facts.faultsOf(report.by, kept.atMs, report.atMs).map(({ atMs }) => atMs)) -
    2000;
  return isHeldUp && kept.atMs >= lookMs;
}

function hasCause(facts: Facts, report: Report): boolean {
  const { event, code, side, path, envelopeId, message } = report;
  const { consumer } = facts.settings;
  const faults = facts.all('fault').filter(({ atMs }) => atMs <= report.atMs);
  const namesakes = facts.all('uploaded').filter((upload) => upload.path === path);
  // It says that another is at work on the file.
  if (code === 'busy') return true;
  if (code === 'internal') return false;
  if (event === 'file-lost' || event === 'delivery-failed') return true;
  if (side === 'emitter' && code === 'too-large') return namesakes.some(({ isTooLarge }) => isTooLarge);
  if (side === 'emitter' && code === 'config') {
    // A mailbox holds a download back if the next file of its name came just then.
    if (/half-written|was listed with/.test(message)) return namesakes.length > 1;
    return false;
  }
  if (code === 'corrupt' && message.includes('incomplete')) {
    // Its sender gave the envelope up, as it must when the file is replaced, or was held up for over a minute.
    const accepted = facts.all('accepted').find((entry) => entry.envelopeId === envelopeId);
    return !accepted || facts.faultsOf(accepted.by, accepted.atMs - 80_000, accepted.atMs).length > 0;
  }
  if (code === 'corrupt') return faults.some(({ kind, call }) => kind === 'damage' && call === envelopeId);
  if (code === 'refused') return faults.some(({ kind, by }) => kind === 'refusal' && by === report.by);
  if (code === 'exists')
    return /if-exists is fail/.test(message)
      ? facts.all('appeared').length > 0
      : event === 'clear-failed' && consumer['if-exists'] === 'newer';
  // On a server that cannot replace a file, a second writer has taken the name between two renames.
  const contested = /(\S+?)(\.ok)? stays in \S+\.old/.exec(message)?.[1];
  if (contested)
    return (
      new Set(
        [...facts.all('appeared'), ...facts.all('set-aside'), ...facts.all('marked')]
          .filter((entry) => entry.path === contested)
          .map(({ by }) => by),
      ).size > 1 || faults.length > 0
    );
  if (code === 'uncertain') return cannotTell(facts, report);
  return (code === 'unavailable' || code === 'timeout' || code === 'cancelled') && faults.length > 0;
}

/** The cases under "When the gateway cannot tell". Each needs a fault that met a writer of this very file. */
function cannotTell(facts: Facts, report: Report): boolean {
  const file = facts.fileIn(report.envelopeId);
  if (/other content/.test(report.message))
    return facts.wasMistaken(file) || isMisdated(facts, facts.upload(file));
  // Under the real name, a second delivery at once cannot tell a slow write from one that was cut short.
  const wasDisturbed = ({ by }) =>
    facts.of('accepted', file).length > 1 ||
    facts.faultsOf(by, -Infinity, report.atMs).length > 0 ||
    facts.faultsOf('bus').some(({ call }) => facts.fileIn(call) === file);
  return facts
    .of('intended', file)
    .some((intent) => (isInPlace(facts) ? wasDisturbed(intent) : isUntraceable(facts, intent, report)));
}

import type { Facts, Finding } from './facts';
import type { EntryOf } from './history';
import { isInPlace, isMisdated, wasSuperseded } from './writing';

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
      return hasAppeared();
    case 'outdated':
      return (
        file === undefined ||
        hasAppeared() ||
        wasSuperseded(facts, facts.upload(file), report) ||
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

/** Nobody can tell a downloader that has died from one that is held up past its lease, or whose write is on its way. */
function seemsLost(facts: Facts, file: number, report: Report) {
  const [left] = facts.of('left', file);
  if (!left || !facts.isBefore(left, report)) return false;
  const [kept] = [...facts.of('stored', file), ...facts.of('accepted', file)];
  if (!kept) return true;
  const isLate = facts.faultsOf(kept.by, kept.atMs - 1000, kept.atMs).some(({ kind }) => kind === 'late');
  const isHeldUp = isLate || facts.hadLapsed(kept.by, facts.claimsOn(file), kept.atMs);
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
  // Its sender gave the envelope up, as it must when the file is replaced.
  if (side === 'consumer' && facts.fileIn(envelopeId) === undefined && /incomplete/.test(message))
    return true;
  if (code === 'corrupt') return faults.some(({ kind, call }) => kind === 'damage' && call === envelopeId);
  if (code === 'refused') return faults.some(({ kind, by }) => kind === 'refusal' && by === report.by);
  if (code === 'exists')
    return /if-exists is fail/.test(message)
      ? facts.all('appeared').length > 0
      : event === 'clear-failed' && consumer['if-exists'] === 'newer';
  if (code === 'uncertain') return cannotTell(facts, report);
  return (code === 'unavailable' || code === 'timeout' || code === 'cancelled') && faults.length > 0;
}

/** The cases under "When the gateway cannot tell". Each needs a fault that met a writer of this very file. */
function cannotTell(facts: Facts, report: Report): boolean {
  const file = facts.fileIn(report.envelopeId);
  if (/other content/.test(report.message))
    return facts.wasMistaken(file) || isMisdated(facts, facts.upload(file));
  return facts.of('intended', file).some(({ by, atMs }) => {
    const faults = facts.faultsOf(by, atMs, report.atMs);
    const isOld = report.atMs - atMs > 23 * 3_600_000 - 60_000;
    const wasLinking =
      facts.settings.target === 'disk' && faults.some(({ call }) => /^target: (rename|link)/.test(call));
    const wasRefused = facts.all('fault').some(({ kind }) => kind === 'refusal');
    return isOld || wasLinking || wasRefused || (isInPlace(facts) && facts.all('fault').length > 0);
  });
}

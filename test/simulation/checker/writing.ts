import type { Facts, Finding, Upload } from './facts';
import type { Entry } from './history';

/** From the bus to the target. Each excuse is a case in docs/reliability.md or docs/delivery.md. */
export function* checkWriting(facts: Facts): Generator<Finding> {
  const { target, consumer } = facts.settings;
  if (!target) return;
  for (const { file, content, path } of facts.all('appeared')) {
    if (content !== facts.upload(file ?? -1)?.content && !isInPlace(facts))
      yield { rule: 'corrupt', text: `${path} showed ${content.length} bytes that are no file's content` };
  }
  for (const upload of facts.all('uploaded')) {
    yield* checkArrival(facts, upload);
    yield* checkCopies(facts, upload);
    if (consumer['if-exists'] === 'newer') yield* checkOrder(facts, upload);
  }
  if (consumer['done-file']) yield* checkMarkers(facts);
}

/** `temp-name: false` gives up the promise that a file appears whole, in one step. */
export const isInPlace = ({ settings }: Facts) =>
  settings.consumer['temp-name'] === false && settings.target !== 'bucket';

/** Under `temp-name: false`, whether the file's name was opened again while a write to it was under way. */
export function sharedItsName(facts: Facts, { path }: Upload) {
  const letterOf = (name = '') => name.split('/').at(-1)[0];
  const openings = facts
    .all('appeared')
    .filter((entry) => entry.content === '' && letterOf(entry.path) === letterOf(path));
  const hasEnded = (opening: Entry, moment: Entry) =>
    facts
      .all('reported')
      .some(
        (report) =>
          report.by === opening.by &&
          letterOf(report.path) === letterOf(path) &&
          facts.isBefore(opening, report) &&
          facts.isBefore(report, moment),
      );
  return (
    isInPlace(facts) &&
    openings.some((first, index) =>
      openings.slice(index + 1).some((next) => next.path === first.path && !hasEnded(first, next)),
    )
  );
}

/** Whether a later file of the same name had appeared before `moment`. */
export function wasSuperseded(facts: Facts, { path, modifiedMs }: Upload, moment?: Entry) {
  return facts.all('appeared').some((entry) => {
    const other = facts.upload(entry.file ?? -1);
    return (
      other?.path === path && other.modifiedMs > modifiedMs && (!moment || facts.isBefore(entry, moment))
    );
  });
}

/** A download that got the next file of its name has two files travel under one origin and time. */
export const isMisdated = (facts: Facts, { path }: Upload) =>
  facts
    .all('uploaded')
    .some((other) => other.path === path && facts.settings.emitter.mailbox && facts.wasMistaken(other.file));

function* checkArrival(facts: Facts, upload: Upload): Generator<Finding> {
  const { file } = upload;
  const { 'if-exists': ifExists = 'overwrite' } = facts.settings.consumer;
  if (facts.of('accepted', file).length === 0 || facts.all('unfinished').length > 0) return;
  const copies = facts.of('appeared', file);
  if (copies.length === 0) {
    if (sharedItsName(facts, upload) || (isMisdated(facts, upload) && facts.of('handled', file).length > 0))
      return;
    const isSkipped = facts
      .all('reported')
      .some(({ reason, envelopeId }) => reason === 'name-taken' && facts.fileIn(envelopeId) === file);
    if (
      ifExists === 'newer'
        ? wasSuperseded(facts, upload) || isMisdated(facts, upload)
        : ifExists === 'skip' && isSkipped
    )
      return;
    yield { rule: 'lost', text: `the bus had file ${file}, and it never reached the target` };
    return;
  }
  if (ifExists === 'overwrite' || ifExists === 'newer' || isInPlace(facts)) return;
  const replacements = facts.all('appeared').filter((entry) => entry.over === file && entry.file !== file);
  // Without `once`, nothing keeps two instances from one name on a server whose rename replaces.
  const mayRace = facts.settings.target === 'replacing-server' && !facts.settings.consumer.once;
  if (replacements.length + facts.of('set-aside', file).length >= copies.length && !mayRace)
    yield {
      rule: 'lost',
      text: `file ${file} was replaced in the target, although if-exists is ${ifExists}`,
    };
}

function* checkCopies(facts: Facts, { file }: Upload): Generator<Finding> {
  const { consumer, emitter } = facts.settings;
  const copies = facts.of('appeared', file);
  if (copies.length < 2 || (emitter.mailbox && facts.wasMistaken(file))) return;
  const [first, second] = copies;
  // Without `once`, a second delivery is recognised only while no file has left the target.
  const hasAnyLeft = [...facts.all('collected'), ...facts.all('appeared').filter(({ over }) => over)].some(
    (entry) => !facts.isBefore(second, entry),
  );
  const isRepeatable = first.path === second.path || hasAnyLeft || isInPlace(facts);
  if (consumer.once || facts.all('fault').length === 0 || !isRepeatable)
    yield { rule: 'written-twice', text: `file ${file} appeared ${copies.length} times` };
}

function* checkOrder(facts: Facts, upload: Upload): Generator<Finding> {
  for (const copy of facts.of('appeared', upload.file)) {
    // A write under the real name cannot be stopped once it has begun.
    const wasHeldUp =
      isInPlace(facts) &&
      facts
        .of('admitted', upload.file)
        .some((intent) => intent.by === copy.by && !wasSuperseded(facts, upload, intent));
    if (wasSuperseded(facts, upload, copy) && !wasHeldUp && !isMisdated(facts, upload))
      yield { rule: 'older-over-newer', text: `file ${upload.file} appeared after a newer one` };
  }
}

function* checkMarkers(facts: Facts): Generator<Finding> {
  const appearances = facts.all('appeared').filter(({ file }) => file);
  for (const marker of facts.all('marked')) {
    const begun = isInPlace(facts) ? facts.all('appeared') : appearances;
    if (!begun.some((entry) => entry.path === marker.path && facts.isBefore(entry, marker)))
      yield { rule: 'bad-marker', text: `the marker of ${marker.path} came before any file` };
  }
  for (const path of facts.all('unfinished').length > 0 ? [] : new Set(appearances.map(({ path }) => path))) {
    const last = appearances.findLast((entry) => entry.path === path);
    const hasLeft = [...facts.of('collected', last.file), ...facts.of('set-aside', last.file)].some((entry) =>
      facts.isBefore(last, entry),
    );
    const wasInDoubt = facts
      .all('reported')
      .some(({ code, envelopeId }) => code === 'uncertain' && facts.fileIn(envelopeId) === last.file);
    if (!hasLeft && !wasInDoubt && !facts.all('marked').some((marker) => marker.path === path))
      yield { rule: 'bad-marker', text: `${path} never got its marker` };
  }
}

import { EnvelopeAck_ReceptionStatus as Status, type Envelope } from '../../../shared/generated/xbus/xbus_pb';
import type { Attempt, Evidence } from '../checker/evidence';
import type { Instance } from './fleet';

const MAX_TRAIL_LINES = 40;
const SLOW_CALL_MS = 250;

/** The input's name, from its path in a source or its name on the bus. */
const nameOf = (path: string) =>
  path
    .split('/')
    .slice(-2)
    .join('/')
    .replace(/\.pgp$/, '');

/** Where a fault steps in on one file's way. */
export interface Interception {
  /** In place of storing a fragment. `store` keeps the evidence. */
  output?: (step: { attempt: Attempt; number: number; isClosing: boolean; store: () => unknown }) => unknown;
  /** Before a fragment goes to a consumer. */
  deliver?: (step: { attempt: Attempt; fragment: Envelope; isFirst: boolean; isClosing: boolean }) => unknown;
  /** Sees each log entry about the file, with the `instance` that wrote it. */
  log?: (entry) => unknown;
}

/** Writes down what the bus, the buckets and the functions' logs show of each attempt to send a file. */
export class Witness {
  /** By file name. */
  readonly interceptions = new Map<string, Interception>();
  onLog?: (line: string) => void;
  private readonly attemptsByName = new Map<string, Attempt[]>();
  private readonly logsByName = new Map<string, object[]>();

  constructor(private readonly evidence: Evidence) {}

  attemptsAt(name) {
    return this.attemptsByName.get(name) ?? [];
  }

  accepted(name) {
    return this.attemptsAt(name).filter(({ acceptedMs }) => acceptedMs);
  }

  /** The latest log entries about a file, each with the `instance` that wrote it. */
  logsOf(name) {
    return this.logsByName.get(name) ?? [];
  }

  watchBus(bus) {
    bus.hooks.output = (call) => this.output(call);
    bus.hooks.deliver = (fragment) => {
      const { id, events, last: isClosing } = fragment;
      const hex = Buffer.from(id).toString('hex');
      const attempt = this.attempt(hex.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'));
      return this.interceptions
        .get(attempt.name)
        ?.deliver?.({ attempt, fragment, isFirst: events[0]?.index === 1n, isClosing });
    };
  }

  /** The claim that a call to the emulator has just stored, in an object's metadata or as a receipt. */
  noteClaim(gcs, { operation, bucket, name, status }): Attempt | undefined {
    let text;
    if (status !== 200) return undefined;
    if (operation === 'patch') [text] = Object.values(gcs.stat(bucket, name)?.metadata ?? {});
    else if (operation === 'upload' && bucket === 'state' && /^[^/]+-in\/\w+\.json$/.test(name))
      text = gcs.get(bucket, name)?.toString();
    if (!text) return undefined;
    const claim = JSON.parse(text);
    // A sender that takes over names its envelope as the holder, until it is about to close it.
    const attempt = this.attempt((claim.status === 'sending' && claim.holder) || claim.envelopeId);
    attempt[claim.status === 'sending' ? 'claimedMs' : 'recordedMs'] ??= Date.now();
    if (claim.status === 'sending') attempt.expiresMs = claim.expiresMs;
    return attempt;
  }

  /** For a call that the emulator is about to answer. */
  noteWait({ operation, bucket, name: object, headers }) {
    const [fromMs, toMs] = [Number(headers['x-chaos-sent-ms']), Date.now()];
    if (toMs - fromMs >= SLOW_CALL_MS && (operation === 'patch' || bucket === 'state'))
      this.evidence.waits.push({ sender: Number(headers['x-chaos-instance']), object, fromMs, toMs });
  }

  noteLog(instance: Instance, entry) {
    const { event, file, envelopeId, fromMs, toMs } = entry;
    this.onLog?.(`${instance.fleet.role} ${instance.number}: ${JSON.stringify(entry)}`);
    if (event === 'chaos-paused') this.evidence.pauses.push({ sender: instance.number, fromMs, toMs });
    const name = typeof file === 'string' ? nameOf(file) : undefined;
    // A sender that confirms logs the file before it marks it.
    if (event === 'file-sent' && !this.evidence.inputs.get(name)?.isCollected)
      this.attempt(envelopeId).reportedMs = Date.now();
    if (entry.code === 'uncertain') this.evidence.uncertain.add(name);
    const isProvoked =
      /^(file|delivery)-failed$/.test(event) && this.evidence.attempts.get(envelopeId)?.isDamaged;
    // Without `state`, a file that another instance has sent looks like one that the server has removed.
    const isFalseAlarm = event === 'file-lost' && this.evidence.inputs.get(name)?.isStateless;
    // The campaign replaces files that are on the bus. That is never true of a name's last version.
    const versions = this.evidence.inputs.get(name)?.versions ?? [];
    const isReplaced =
      event === 'file-replaced' &&
      versions.length > 1 &&
      this.attempt(envelopeId).size !== versions.at(-1).size;
    // Every other fault passes, so none may be taken for permanent, or raise an alert.
    if (
      (entry.severity === 'ERROR' && !isProvoked && !isReplaced && !isFalseAlarm) ||
      entry.code === 'internal'
    ) {
      this.evidence.problems.push(
        `a ${instance.fleet.role} logged an error (${entry.code}): ${entry.message}`,
      );
    }
    if (name === undefined) return;
    this.interceptions.get(name)?.log?.({ ...entry, instance });
    this.logsByName.set(name, [...this.logsOf(name).slice(-MAX_TRAIL_LINES), { ...entry, instance }]);
  }

  private async output(call) {
    const { events, last: isClosing } = call.request.envelope;
    const attempt = this.attempt(call.envelopeId);
    if (attempt.name === undefined && events[0]?.index === 1n) {
      const { filename, size, origin } = JSON.parse(Buffer.from(events[0].items[0]).toString());
      const name = nameOf(filename);
      Object.assign(attempt, { name, size, origin });
      this.attemptsByName.set(name, [...this.attemptsAt(name), attempt]);
    }
    const store = () => {
      const acknowledgement = call.store();
      if (acknowledgement.status === Status.ACCEPTED) attempt.acceptedMs = Date.now();
      return acknowledgement;
    };
    const intercept = this.interceptions.get(attempt.name)?.output ?? store;
    const reply = await intercept({ attempt, number: call.number, isClosing, store });
    if (!isClosing) attempt.lastGoAheadMs = Date.now();
    return reply;
  }

  private attempt(envelopeId: string): Attempt {
    const { attempts } = this.evidence;
    if (!attempts.has(envelopeId))
      attempts.set(envelopeId, { envelopeId, sender: parseInt(envelopeId.slice(-4), 16) });
    return attempts.get(envelopeId);
  }
}

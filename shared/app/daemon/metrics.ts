import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { withDeadline } from '../../common/deadline';
import type { Config } from '../../config/config';
import type { GatewayEvent } from '../../gateway/events';
import { Repeats } from '../../gateway/poll/repeats';
import { troubledFiles } from '../../journal/files';
import { troublesByActor } from '../attention';
import { expiriesOf } from '../certificates';
import type { Gateway } from '../gateway';
import type { Health } from './health';

const DURATION_BUCKETS = [0.01, 0.05, 0.25, 1, 5, 15, 60, 300, 1800];
/** The longest that a scrape waits for the journal. */
const JOURNAL_WAIT_MS = 2000;

const OUTCOMES: Partial<Record<GatewayEvent['event'], string>> = {
  'file-sent': 'sent',
  'file-delivered': 'delivered',
  'file-written': 'written',
  'file-skipped': 'skipped',
  'file-parked': 'parked',
  'file-failed': 'failed',
  'file-lost': 'lost',
};

/** The reader of events that Prometheus scrapes. Labels hold only the config's names and our own words. */
export class Metrics {
  readonly registry = new Registry();
  private readonly files = new Counter(this.declare('files_total', 'Files, by outcome.', 'actor', 'outcome'));
  private readonly bytes = new Counter(this.declare('bytes_total', 'Bytes sent or written.', 'actor'));
  private readonly durations = new Histogram({
    ...this.declare('transfer_duration_seconds', 'The time taken to send or write a file.', 'actor'),
    buckets: DURATION_BUCKETS,
  });
  private readonly errors = new Counter(
    this.declare('errors_total', 'Attempts that failed.', 'actor', 'event', 'code'),
  );
  private readonly waiting = new Gauge(
    this.declare('waiting_files', 'Unsent files at the last pass.', 'actor'),
  );
  private readonly lastSuccess = new Gauge(
    this.declare('last_success_timestamp_seconds', 'When a file was last sent or written.', 'actor'),
  );
  private readonly lastPoll = new Gauge(
    this.declare('last_poll_timestamp_seconds', 'When a pass last got through the source.', 'actor'),
  );
  private readonly attention = new Gauge(
    this.declare('attention_files', 'Files that need attention, by the journal.', 'actor'),
  );
  private readonly busUp = new Gauge(this.declare('bus_up', 'Whether the bus answers.'));
  private readonly repeats = new Map<string, Repeats>();

  constructor(
    private readonly config: Config,
    private readonly health: Health,
    private readonly gateway?: Pick<Gateway, 'journal'>,
  ) {
    // A rate misses the first step of a series that did not start at 0.
    const start = (actor: string, ...outcomes: string[]): void => {
      for (const outcome of [...outcomes, 'skipped', 'failed']) this.files.inc({ actor, outcome }, 0);
      this.bytes.inc({ actor }, 0);
      this.durations.zero({ actor });
    };
    for (const { name } of config.consumers) start(name, 'written', 'parked');
    for (const { name } of config.emitters) {
      start(name, 'sent', 'delivered', 'lost');
      this.repeats.set(name, new Repeats());
    }
    new Gauge({
      ...this.declare(
        'certificate_expiry_timestamp_seconds',
        'When its first certificate or key expires.',
        'setting',
      ),
      async collect(): Promise<void> {
        const expiries = await expiriesOf(config);
        this.reset();
        for (const { setting, expiresAt } of expiries.reverse())
          this.set({ setting }, Date.parse(expiresAt) / 1000);
      },
    });
  }

  read(event: GatewayEvent): void {
    const { actor = '' } = event;
    if (this.repeats.get(actor)?.isRepeat(event)) return;
    const outcome = OUTCOMES[event.event];
    if (outcome) this.files.inc({ actor, outcome });
    if (event.event === 'file-sent' || event.event === 'file-written') {
      this.bytes.inc({ actor }, event.bytes);
      this.durations.observe({ actor }, Math.max(0, event.durationMs) / 1000);
      this.lastSuccess.setToCurrentTime({ actor });
    } else if (event.event === 'pass-ended') {
      // A pass that could not list the source has not shown it to be empty.
      if (event.isWhole || event.waiting > 0) this.waiting.set({ actor }, event.waiting);
      if (event.isWhole) this.lastPoll.setToCurrentTime({ actor });
    } else if (event.event !== 'file-unconfirmed' && 'error' in event && event.error.code !== 'busy') {
      this.errors.inc({ actor, event: event.event, code: event.error.code });
    }
  }

  async text(): Promise<string> {
    await this.countAttention();
    this.busUp.set(Number(this.health.isBusUp));
    return this.registry.metrics();
  }

  /** Without an answer the gauge has no series, since 0 would say that all is well. */
  private async countAttention(): Promise<void> {
    const journal = await this.gateway?.journal();
    if (!journal) return;
    const files = await withDeadline('the wait for journal.database', JOURNAL_WAIT_MS, undefined, (signal) =>
      troubledFiles(journal.reader, signal),
    ).catch(() => undefined);
    this.attention.reset();
    if (!files) return;
    const { emitters, consumers, accountName } = this.config;
    for (const { name } of [...emitters, ...consumers]) this.attention.set({ actor: name }, 0);
    for (const [actor, { length }] of troublesByActor(files, accountName))
      this.attention.set({ actor }, length);
  }

  private declare<Label extends string = never>(
    name: string,
    help: string,
    ...labelNames: Label[]
  ): { name: string; help: string; labelNames: Label[]; registers: Registry[] } {
    return { name: `xbus_gateway_${name}`, help, labelNames, registers: [this.registry] };
  }
}

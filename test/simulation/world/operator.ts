import { clearItem } from '../../../shared/clearing/clear';
import { fileOf, isWhole } from './bus';
import { fileIn } from './partner';
import type { World } from './world';

/** The person who does what the gateway's errors and the runbook say. */
export class Operator {
  /** How many of its requests are under way. */
  private busyCount = 0;
  private readCount = 0;

  constructor(private readonly world: World) {}

  /** While faults go on, it clears what is safe to clear without asking the partner, at times twice at once. */
  clearSoon(itemId: number, cause: string) {
    const { world } = this;
    if (cause === 'uncertain' || world.isScripted) return;
    for (let count = world.random.pick([0, 1, 1, 2]); count > 0; count--)
      world.after(world.random.spread(10, 3000), () => this.clear(itemId, cause));
  }

  /** For when nothing is in flight. Resolves to whether there was anything to do. */
  async act(): Promise<boolean> {
    if (this.busyCount > 0) return true;
    return this.releaseDownloads() || (await this.clearNextItem()) || this.replayNext();
  }

  private async clearNextItem() {
    const { world } = this;
    const [item] = world.settings.consumer.clearing ? await world.database.openItems() : [];
    if (!item) return false;
    const file = fileOf(world.bus.envelopes.get(item.batch));
    const isOutdated = item.cause.startsWith('a newer file has been written');
    this.freeNames(item.cause);
    const discard = isOutdated || (item.cause_code === 'uncertain' && this.partnerHas(file));
    if (discard) world.note({ type: 'handled', by: 'operator', file, how: 'discarded' });
    this.clear(item.id, item.cause_code, discard);
    return true;
  }

  private clear(itemId: number, cause: string, discard = false) {
    const { world } = this;
    const ifExists = world.settings.consumer['if-exists'] === 'newer' ? undefined : 'number';
    this.busyCount++;
    world.trace?.('operator', `${discard ? 'discards' : 'clears'} item ${itemId}, parked as ${cause}`);
    world.invoke(
      'consumer',
      async (instance) => {
        const clearing = await instance.gateway.clearing();
        // The console shows the latest cause, and nobody clears an uncertain file without asking the partner.
        const [item] = await clearing.database.query<{ cause_code: string }>(
          'select cause_code from item where id = $1',
          [itemId],
        );
        if (item.cause_code === cause)
          await clearItem(clearing, itemId, { discard, 'if-exists': ifExists }, instance.call());
      },
      { onEnd: () => this.busyCount-- },
    );
  }

  private replayNext() {
    const { world } = this;
    for (const envelope of world.bus.envelopes.values()) {
      if (envelope.status !== 'error' || !isWhole(envelope)) continue;
      const [message] = envelope.errors;
      world.trace?.('operator', `deals with ${envelope.id}: ${message}`);
      const isRival = message.includes('Ask the sender');
      if (isRival) world.note({ type: 'handled', by: 'operator', file: fileOf(envelope), how: 'dropped' });
      if (isRival || (message.includes('may have arrived') && this.partnerHas(fileOf(envelope)))) {
        envelope.status = 'running';
        world.bus.end(envelope, []);
        return true;
      }
      const record = /remove (\S+) from the state/.exec(message)?.[1];
      if (record) world.targetState.set({ by: 'operator', path: record });
      this.freeNames(message);
      world.bus.start(envelope);
      return true;
    }
    return false;
  }

  /** A download that is held back is sent, unless the partner says that its file has come, or will, in another way. */
  private releaseDownloads() {
    const { world } = this;
    const { sourceState: state, history } = world;
    const reports = history.slice(this.readCount, (this.readCount = history.length));
    let hasActed = false;
    for (const report of reports) {
      const path = report.type === 'reported' && /in\/mailbox\/\S+\.data/.exec(report.message ?? '')?.[0];
      if (
        !path ||
        report.code !== 'config' ||
        !/half-written|was listed with/.test(report.message) ||
        !state.files.has(path)
      )
        continue;
      const file = fileIn(state.files.get(path).content);
      const openings = history.filter((entry) => entry.type === 'opened' && entry.file === file);
      const upload = history.find((entry) => entry.type === 'uploaded' && entry.file === file);
      const isMistaken = openings.some(({ version }) => version !== upload.version);
      world.trace?.('operator', `${isMistaken ? 'drops' : 'releases'} ${path}`);
      if (isMistaken) world.note({ type: 'handled', by: 'operator', file, how: 'dropped' });
      for (const name of [path.replace(/data$/, 'held'), ...(isMistaken ? [path] : [])])
        state.set({ by: 'operator', path: name });
      hasActed = true;
    }
    return hasActed;
  }

  /** A file that may not replace another needs its name free. */
  private freeNames(error: string) {
    const { target } = this.world;
    for (const [path, { content }] of error.includes('if-exists is fail') ? [...target.files] : [])
      if (/^out\/\w\.xml$/.test(path)) target.set({ by: content ? 'partner' : 'operator', path });
  }

  private partnerHas(file: number) {
    return this.world.history.some((entry) => entry.type === 'appeared' && entry.file === file);
  }
}

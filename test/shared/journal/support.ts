import { mkdtempSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { Gateway } from '../../../shared/app/gateway';
import { Operations } from '../../../shared/app/operations';
import { consumerActor, emitterActor, folderAt } from '../../support/rig';

/** New folders on a shared rig, and as many instances of one gateway over them as a test asks for. */
export function sceneOn(rig, database, { emitter = {}, consumer = {}, keys = {}, others = {} } = {}) {
  const root = mkdtempSync(join(rig.directory, 'scene-'));
  const [inbox, outbox, state] = ['in', 'out', 'state'].map((name) => folderAt(join(root, name)));
  const withState = ({ hasState, ...settings }) => ({
    ...(hasState && state.settings('state')),
    ...settings,
  });
  const actors = {
    in: emitterActor({ ...inbox.settings('source', '*'), ...withState(emitter) }),
    out: consumerActor({ ...outbox.settings('target'), ...withState(consumer) }),
    ...others,
  };
  const general = { ...(database && { journal: { database } }), ...keys };
  rig.logs.length = 0;
  return {
    inbox,
    outbox,
    state,
    configPath: () => rig.configPath(actors, general),
    logged: (event) => rig.logs.filter((line) => line.event === event),
    writeOld(name, content?) {
      inbox.write(name, content);
      const time = new Date(Date.now() - 3 * 3_600_000);
      utimesSync(join(inbox.path, name), time, time);
    },
    async start() {
      const gateway = new Gateway(await rig.config(actors, general));
      rig.teardown.add(() => gateway.close());
      const operations = new Operations(gateway);
      return {
        gateway,
        operations,
        poll: async () => (await gateway.poll(gateway.pollers, rig.call))[0],
        drain: async () => (await gateway.drain(gateway.receivers, rig.call))[0],
        files: async (query = {}) => (await operations.search(query, rig.call)).files,
        status: () => operations.status(rig.call),
        resend: (id) => operations.resend(id, rig.call),
        dismiss: (id) => operations.dismiss(id, rig.call),
        /** Hands events to the journal, as a transfer would. */
        report: (...events) => gateway.journaled(rig.call, async (call) => events.forEach(call.report)),
      };
    },
  };
}

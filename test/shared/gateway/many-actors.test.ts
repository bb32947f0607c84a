import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Gateway } from '../../../shared/app/gateway';
import { eventually, gate } from '../../support/helpers';
import { emitterActor, folderAt, startRig } from '../../support/rig';

test('a poll of many emitters keeps to one budget, shares it, and sends every file', async () => {
  const names = Array.from({ length: 30 }, (_, index) => `in${index}`);
  const rig = await startRig({ actors: names.map((name) => ({ name, kind: 'emitter' })), pipelines: [] });
  try {
    const actors = names.map((name) => {
      const folder = folderAt(join(rig.directory, name));
      for (const file of 'abcd') folder.write(`${file}.gz`, gzipSync(file));
      // A file that passes a stage counts as large.
      return [name, emitterActor({ ...folder.settings('source'), decompress: 'gzip' })];
    });
    const gateway = new Gateway(await rig.config(Object.fromEntries(actors)));
    const [mayRead, senders] = [gate(), []];
    let [underWay, most] = [0, 0];
    for (const { emitter } of gateway.pollers) {
      const source = await emitter.source.get();
      const read = source.read.bind(source);
      source.read = async function* (...options) {
        senders.push(emitter.config.name);
        most = Math.max(most, ++underWay);
        await mayRead;
        yield* read(...options);
        underWay--;
      };
    }
    const polling = gateway.poll(gateway.pollers, rig.call);
    await eventually(() => expect(underWay).toBe(24));
    expect(new Set(senders).size).toBeGreaterThanOrEqual(15);

    mayRead.open();
    expect(await polling).toMatchObject(names.map((actor) => ({ actor, sent: 4, errors: [] })));
    expect(most).toBe(24);
    await gateway.close();
  } finally {
    await rig.stop();
  }
});

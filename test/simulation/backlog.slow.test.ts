import { useScenes } from './scene';

const open = useScenes();

const COUNT = 600;

/** Files that the bus has accepted, and an instance that knows nothing of them. */
async function backlog(emitter = {}) {
  const scene = open({
    source: 'bucket',
    sourceState: 'bucket',
    emitter: { confirm: 'delivered', ...emitter },
  });
  for (let number = 0; number < COUNT; number++) scene.partner.upload({ name: `${number}.xml` });
  const [sender, instance] = scene.emitters('A', 'B');
  while (scene.bus.envelopes.size < COUNT) await scene.poll(sender);
  const envelopes = [...scene.bus.envelopes.values()];
  return {
    scene,
    deliver: (isDone) => envelopes.forEach((envelope, at) => isDone(at) && scene.bus.end(envelope, [])),
    async poll() {
      const from = scene.lines.length;
      const summary = await scene.poll(instance);
      const calls = scene.lines.slice(from).filter((line) => /bus: (ask|close)/.test(line));
      return {
        ...summary,
        calls: calls.length,
        firstSend: calls.findIndex((line) => /bus: close/.test(line)),
      };
    },
  };
}

test('a pass asks little while nothing is done, and then releases all that is', async () => {
  const { deliver, poll } = await backlog();
  expect(await poll()).toMatchObject({ calls: 150, delivered: 0, unconfirmed: COUNT });
  deliver((at) => at % 10 === 3);
  expect(await poll()).toMatchObject({ delivered: 60, unconfirmed: 540, remaining: 0, errors: [] });
  expect(await poll()).toMatchObject({ calls: 150, delivered: 0, unconfirmed: 540 });
});

test.each([{ concurrency: 1 }, { concurrency: 4, 'max-files': 100 }])(
  'with %j, new files and questions do not hold each other up',
  async (emitter) => {
    const { scene, deliver, poll } = await backlog(emitter);
    deliver(() => true);
    for (let number = 0; number < 100; number++) scene.partner.upload({ name: `new-${number}.xml` });
    const { firstSend, ...summary } = await poll();
    expect(summary).toMatchObject({ sent: 100, delivered: COUNT, unconfirmed: 100 });
    expect(firstSend).toBeLessThan(160);
  },
);

test('files that have been removed are followed in the same way, and none is left out for ever', async () => {
  const { scene, deliver, poll } = await backlog();
  for (const path of [...scene.source.files.keys()]) scene.source.set({ by: 'operator', path });
  expect(await poll()).toMatchObject({ calls: 100, delivered: 0 });
  deliver((at) => at % 10 === 3);
  expect(await poll()).toMatchObject({ delivered: 60 });
  deliver((at) => at % 200 === 0);
  for (let count = 0; count < 40 && scene.logged('file-delivered').length < 63; count++) await poll();
  expect(scene.logged('file-delivered')).toHaveLength(63);
});

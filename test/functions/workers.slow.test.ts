import { utils } from 'ssh2';
import { cli } from '../cli/command';
import { emitterActor, folderAt, startRig, TOKEN } from '../support/rig';
import { sshdProgram, startGroupExchangeSsh } from '../support/servers/ssh-servers';
import { describeWith } from '../support/system-tools';

describeWith(sshdProgram, 'openssh-server')(
  'with a locked key and a server that has only group exchange',
  () => {
    let rig, server, configPath;
    beforeAll(async () => {
      const passphrase = 'open sesame';
      const key = utils.generateKeyPairSync('ecdsa', {
        bits: 256,
        passphrase,
        cipher: 'aes256-ctr',
        rounds: 2,
      });
      rig = await startRig();
      server = await rig.teardown.own(startGroupExchangeSsh({ authorizedKeys: [key.public] }));
      const options = { ...server.options, 'private-key': key.private, passphrase };
      const settings = Object.fromEntries(
        Object.entries(options).map(([name, value]) => [`source.${name}`, value]),
      );
      configPath = await rig.configPath({ in: emitterActor({ source: server.url, settle: 0, ...settings }) });
    });
    afterAll(() => rig.stop());

    test('a built function finds its workers', async () => {
      folderAt(server.root).write('a', 'text');
      const poller = await rig.startFunction('poller', { configPath });
      await fetch(poller.url, { method: 'POST', headers: { 'Xbus-Gateway-Token': TOKEN } });
      expect(await rig.acceptedNames()).toEqual(['a']);
    });

    test('so does the built command, which then ends', async () => {
      expect((await cli(['check', '--json', '--config', configPath])).json).toMatchObject({ ok: true });
    });
  },
);

import { GatewayError } from '../../../shared/common/gateway-error';
import { startClearingRig, undelivered } from '../../shared/clearing/support';
import { chromiumPath, launchBrowser } from '../../support/browser';
import { eventually } from '../../support/helpers';
import { TOKEN } from '../../support/rig';
import { describeWith } from '../../support/system-tools';
import { read, readAndPress, serveConsole, SIGNED_IN } from './support';

const SIZES = { phone: { width: 390, height: 844 }, desktop: { width: 1440, height: 900 } };

describeWith(chromiumPath, 'chromium')("the console's dialogs", () => {
  let rig, clearing, browser, served, fileId, page, problems;

  const api = (path, body?) =>
    fetch(`${served}/api/${path}`, {
      headers: SIGNED_IN,
      method: body && 'POST',
      body: JSON.stringify(body),
    });
  const park = (name, code = 'bad-name', message = 'the name will not do') =>
    clearing.park(
      undelivered(name, `bytes of ${name}`, { cause: new GatewayError(code, message) }),
      rig.call,
    );
  const see = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  const button = (name) => page.getByRole('button', { name, exact: true });
  const press = (name) => readAndPress(page, name);
  const dialog = () => page.locator('dialog[open]');
  const openNames = async () =>
    (await (await api('items')).json()).items.map(({ display }) => display).sort();

  /** The page's time stands still, and moves only by `read`. */
  async function open(fragment, viewport = SIZES.desktop) {
    page = await browser.newPage({ viewport, hasTouch: true });
    page.setDefaultTimeout(15_000);
    page.on('pageerror', (error) => problems.push(error.message));
    await page.clock.install();
    await page.clock.pauseAt(Date.now() + 3_600_000);
    await page.addInitScript(`sessionStorage.setItem('xbus-gateway-token', '${TOKEN}')`);
    await page.goto(`${served}/#${fragment}`);
  }
  async function tickAll() {
    await page.getByRole('checkbox').first().check();
    await page.getByLabel('All shown').check();
  }

  beforeAll(async () => {
    rig = await startClearingRig();
    clearing = await rig.clearing();
    await clearing.database.query('select 1', []);
    rig.inbox.write('payment.txt');
    served = await serveConsole(rig);
    browser = await launchBrowser();
    rig.teardown.add(() => browser.close());
    await eventually(async () => {
      fileId = (await (await api('transfers?outcome=kept')).json()).files[0].id;
    });
  });
  afterAll(() => rig?.stop());
  beforeEach(async () => {
    await rig.sql('delete from item');
    problems = [];
  });
  afterEach(async () => {
    await page?.close();
    expect(problems).toEqual([]);
  });

  describe.each(Object.keys(SIZES))('on a %s', (size) => {
    const centreOf = async (name) => {
      const { x, y, width, height } = await button(name).boundingBox();
      return [x + width / 2, y + height / 2];
    };
    /** Where the buttons meet depends on the fonts and the name, so the test makes them meet. */
    const moveTo = (name, [x, y]) =>
      button(name).evaluate(({ style }, place) => Object.assign(style, place), {
        position: 'fixed',
        zIndex: '9',
        margin: '0',
        left: `${x - 20}px`,
        top: `${y - 20}px`,
      });
    const showItem = (code) => async () => open(await park('a.pdf', code), SIZES[size]);
    /** Every verb is offered, which no real file allows at once. None is sent. */
    const showFile = async () => {
      const troubles = ['duplicate', 'exists'].map((code) => ({ cause: { code } }));
      const file = await (await api(`transfers/${fileId}`)).json();
      const json = { ...file, troubles, canRetry: true, canCancel: true, canDismiss: true };
      await open('transfers', SIZES[size]);
      await page.route(`**/transfers/${fileId}`, (route) => route.fulfill({ json }));
      await page.getByRole('link', { name: 'payment.txt' }).click();
      await button('Retry…').waitFor();
    };
    const showTicked = async () => (await park('a.pdf'), await open('clearing', SIZES[size]), tickAll());

    test.each([
      ['Discard…', 'Discard for good', showItem('bad-name')],
      ['Deliver anyway…', 'Deliver again', showItem('duplicate')],
      ['Send again…', 'Send again', showFile],
      // The verbs share one dialog, so each of the others is tried at one size.
      ...(size === 'phone'
        ? [
            ['Release…', 'Release it', showFile],
            ['Dismiss…', 'Dismiss', showFile],
          ]
        : [
            ['Retry…', 'Retry', showFile],
            ['Cancel…', 'Cancel the file', showFile],
          ]),
      ['Discard selected', 'Discard 1 file', showTicked],
      ['Deliver selected', 'Deliver 1 file', showTicked],
    ])('"%s" is confirmed by no press that began before it could be read', async (opener, action, show) => {
      await show();
      const posts = [];
      await page.route('**/api/**', (route) =>
        route.request().method() === 'POST' ? posts.push(route) : route.continue(),
      );
      const { mouse, touchscreen, keyboard } = page;
      await press(opener);
      const point = await centreOf(action);
      await keyboard.press('Escape');
      await moveTo(opener, point);

      const twice = async (act) => (await act(), await act());
      const hold = async (key) => {
        await keyboard.down(key);
        await read(page);
        for (let repeat = 0; repeat < 3; repeat++) await keyboard.down(key);
        await keyboard.up(key);
      };
      const gestures = {
        'a double click': () => mouse.dblclick(...point),
        'a double tap': () => twice(() => touchscreen.tap(...point)),
        'two quick clicks': () => twice(() => mouse.click(...point)),
        'a slow double click': async () => {
          await mouse.click(...point);
          await read(page);
          await mouse.down({ clickCount: 2 });
          await mouse.up({ clickCount: 2 });
        },
        'an early press that ends late': async () => {
          await mouse.click(...point);
          await mouse.down();
          await read(page);
          await mouse.up();
        },
        'Enter twice': () => twice(() => keyboard.press('Enter')),
        'Space twice': () => twice(() => keyboard.press('Space')),
        'a held Enter': () => hold('Enter'),
        'a held Space': () => hold('Space'),
      };
      for (const [gesture, perform] of Object.entries(gestures)) {
        await read(page);
        await button(opener).focus();
        await perform();
        const isAsking = await button(action).isVisible();
        const focused = await page.locator(':focus').allTextContents();
        expect({ gesture, isAsking, posts: posts.length }).toEqual({ gesture, isAsking: true, posts: 0 });
        expect(focused).not.toEqual([action]);
        await keyboard.press('Escape');
      }

      await press(opener);
      await read(page);
      // The browser joins taps on one spot by its own, real clock. A tap elsewhere parts them.
      await dialog().getByRole('heading').first().tap();
      await (size === 'phone' ? button(action).tap() : button(action).click());
      await eventually(() => expect(posts).toHaveLength(1));
    });

    test('a double tap in a dialog reaches neither the page behind it nor its next step', async () => {
      await showItem('bad-name')();
      await press('Discard…');
      const keep = await centreOf('Keep it');
      await page.locator('#submit').evaluate(({ style }, place) => Object.assign(style, place), {
        position: 'fixed',
        left: `${keep[0] - 20}px`,
        top: `${keep[1] - 20}px`,
      });
      await read(page);
      for (let tap = 0; tap < 2; tap++) await page.touchscreen.tap(...keep);
      expect([await dialog().count(), await page.locator('#submit').textContent()]).toEqual([0, 'Deliver']);

      await park('b.pdf');
      await page.goto(`${served}/#clearing`);
      await press('Refresh');
      await see('2 files waiting');
      await tickAll();
      await press('Discard selected');
      const go = await centreOf('Discard 2 files');
      await read(page);
      await dialog().getByRole('heading').first().tap();
      for (let tap = 0; tap < 2; tap++) await page.touchscreen.tap(...go);
      await see('2 of 2 files cleared');
    });
  });

  test('in bulk, shows a name made from the original, uses that, and never a typo', async () => {
    const mistype = async (name, code, filename) => {
      const reply = await api(`items/${await park(name, code)}/clear`, { filename });
      expect(reply.status).toBe(409);
    };
    rig.outbox.write('tkaen.pdf');
    await mistype('../march.pdf', 'bad-name', '../mrach.pdf');
    await mistype('../taken.pdf', 'bad-name', 'tkaen.pdf');
    await mistype('april.pdf', 'refused', '../arpil.pdf');
    await open('clearing');
    await tickAll();
    await press('Deliver selected');
    await press('Deliver 3 files');
    await see('1 of 3 files cleared');
    expect(rig.outbox.text('april.pdf')).toBe('bytes of april.pdf');
    await press('Close');

    await rig.sql('delete from item');
    await mistype('../march.pdf', 'bad-name', '../mrach.pdf');
    await mistype('../taken.pdf', 'bad-name', 'tkaen.pdf');
    await press('Refresh');
    await page.getByLabel('Select item').and(page.locator(':not(:checked)')).nth(1).waitFor();
    await tickAll();
    await press('Deliver selected');
    await read(page);
    await page.getByLabel('Replace an unusable name').check();
    await see('as taken.pdf');
    await see('as march.pdf');
    const asked = [];
    page.on(
      'request',
      (request) => /items\/\d/.test(request.url()) && asked.push(request.postDataJSON()?.filename),
    );
    await press('Deliver 2 files');
    await see('2 of 2 files cleared');
    expect(asked).toEqual(['taken.pdf', 'march.pdf']);
    expect(rig.outbox.text('march.pdf')).toBe('bytes of ../march.pdf');
  });

  test.each(['duplicate', 'uncertain'])(
    'releases a file that is %s only alone, and after a warning',
    async (code) => {
      await park(`${code}.pdf`, code, 'the same content was written as first.pdf');
      await park(`beside-${code}.pdf`, 'refused');
      await open('clearing');
      await tickAll();
      await press('Deliver selected');
      await see('1 file left out');
      await press('Deliver 1 file');
      await see('1 of 1 file cleared');
      await see('1 file left out');
      await press('Close');
      await press('Deliver selected');
      await see('Nothing to deliver together');
      await press('Close');
      expect(await openNames()).toEqual([`${code}.pdf`]);

      await read(page);
      await page.getByRole('link', { name: `${code}.pdf` }).click();
      await see(/a payment would be made twice/i);
      await page.getByLabel('Deliver as').press('Enter');
      expect(await dialog().textContent()).toMatch(/first\.pdf.*made twice/);
      await press('Deliver again');
      await see(`Written to the target as ${code}.pdf`);
    },
  );

  test('releases no file that became a duplicate after it was shown', async () => {
    await open(await park('late.pdf', 'refused'));
    await button('Deliver').waitFor();
    await tickAll();
    await rig.sql(`update item set cause_code = 'duplicate'`);
    await press('Deliver');
    await button('Deliver anyway…').waitFor();
    await rig.sql(`update item set cause_code = 'refused'`);
    await press('Refresh');
    await page.locator('#items').getByText('Refused by the target').waitFor();
    await press('Deliver selected');
    await rig.sql(`update item set cause_code = 'duplicate'`);
    await press('Deliver 1 file');
    await see('0 of 1 file cleared');
    expect(await openNames()).toEqual(['late.pdf']);
  });
});

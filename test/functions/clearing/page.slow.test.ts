import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { startClearingRig, undelivered } from '../../shared/clearing/support';
import { chromiumPath, launchBrowser } from '../../support/browser';
import { seededBytes, sha256 } from '../../support/helpers';
import { TOKEN } from '../../support/rig';
import { describeWith } from '../../support/system-tools';
import { read, readAndPress } from './support';

describeWith(chromiumPath, 'chromium')('the clearing page', () => {
  let rig, clearing, browser, byToken, byIam, page, problems;

  beforeAll(async () => {
    rig = await startClearingRig();
    clearing = await rig.clearing();
    const configPath = await rig.configPath();
    byToken = await rig.startFunction('clearing', { configPath });
    byIam = await rig.startFunction('clearing', { configPath, env: { XBUS_HTTP_AUTH: 'iam' } });
    browser = await launchBrowser();
    rig.teardown.add(() => browser.close());
    await clearing.database.query('select 1', []);
  });
  afterAll(() => rig?.stop());
  beforeEach(async () => {
    await rig.sql('delete from item');
    page = await browser.newPage();
    await page.clock.install();
    problems = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on(
      'console',
      (message) => /Content Security|Trusted/.test(message.text()) && problems.push(message.text()),
    );
  });
  afterEach(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });

  const park = (...file) => clearing.park(undelivered(...file), rig.call);
  const see = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  const press = (name) => readAndPress(page, name);
  const focusOn = (id) => page.locator(`#${id}:focus`).waitFor();
  const states = async () => (await rig.sql('select state from item')).map(({ state }) => state);

  async function serve(handle) {
    const server = createServer(handle).listen(0, '127.0.0.1');
    await once(server, 'listening');
    rig.teardown.add(() => (server.closeAllConnections(), server.close()));
    return `http://127.0.0.1:${server.address().port}`;
  }

  /** Serves the function under /clearing only, with another `Host`. */
  const servePrefixed = ({ port }, strips) =>
    serve((incoming, outgoing) => {
      if (!incoming.url.startsWith('/clearing')) return outgoing.writeHead(404).end();
      const path = strips ? incoming.url.replace(/^\/clearing\/?/, '/') : incoming.url;
      const options = {
        host: '127.0.0.1',
        port,
        path,
        method: incoming.method,
        headers: { ...incoming.headers, host: 'function' },
      };
      incoming.pipe(
        request(options, (reply) => reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers))),
      );
    });

  test('signs in, and delivers a file under a new name, by keyboard alone', async () => {
    const id = await park('../typed.txt');
    rig.outbox.write('taken.txt');
    const enter = async (text) => (await page.keyboard.type(text), page.keyboard.press('Enter'));
    const tab = async (count) => {
      while (count--) await page.keyboard.press('Tab');
    };
    await page.goto(byToken.url);
    await focusOn('token');
    await enter('wrong');
    await see('not the right token');
    await enter(TOKEN);
    await focusOn('list-title');
    await see('1 file waiting');
    await tab(4);
    await page.keyboard.press('Enter');
    await focusOn('item-name');
    await tab(1);
    await enter('taken.txt');
    await page.getByRole('alert').getByText('already at taken.txt').waitFor();
    await page.locator('#submit[aria-disabled=false]').waitFor();
    await page.keyboard.press('ControlOrMeta+A');
    await enter('typed.txt');
    await see(`Item ${id} is cleared`);
    await focusOn('notice');
    await see('All clear');
    expect(rig.outbox.text('typed.txt')).toBe('parked bytes');

    await press('Sign out');
    await focusOn('token');
  });

  test('discards only after a confirmation, on a narrow screen', async () => {
    await page.setViewportSize({ width: 320, height: 640 });
    await page.goto(`${byIam.url}/#${await park('w'.repeat(300))}`);
    await press('Discard…');
    await page.locator('dialog :focus', { hasText: 'Keep it' }).waitFor();
    await read(page);
    await page.keyboard.press('Enter');
    await focusOn('discard');
    expect(await states()).toEqual(['new']);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
    await press('Discard…');
    await press('Discard for good');
    await see('Deleted without being delivered');
    expect(await states()).toEqual(['cleared']);
  });

  test.each([
    ['/clearing', true],
    ['/clearing/', true],
    ['/clearing', false],
  ])('downloads and delivers at %s (prefix stripped: %s)', async (path, strips) => {
    await park('report.html', '<h1>never shown</h1>');
    await page.goto(`${await servePrefixed(byToken, strips)}${path}#token=${TOKEN}`);
    await page.getByRole('link', { name: 'report.html' }).click();
    expect(page.url()).not.toContain(TOKEN);
    const [download] = await Promise.all([page.waitForEvent('download'), press('Download')]);
    expect(download.suggestedFilename()).toBe('report.html');
    expect(readFileSync(await download.path(), 'utf8')).toBe('<h1>never shown</h1>');
    await press('Deliver');
    await see('Written to the target as report.html');
  });

  test("signing out ends a download's cookie", async () => {
    const file = `${byToken.url}/api/items/${await park('secret.txt')}/file`;
    await page.goto(`${byToken.url}/#token=${TOKEN}`);
    await page.getByRole('link', { name: 'secret.txt' }).click();
    await Promise.all([page.waitForEvent('download'), press('Download')]);
    const statusByCookie = () => page.evaluate(async (url) => (await fetch(url)).status, file);
    expect(await statusByCookie()).toBe(200);
    await press('Sign out');
    await focusOn('token');
    expect(await statusByCookie()).toBe(401);
  });

  test("saves a large file from responses within Google's 10 MB, and nothing of a damaged one", async () => {
    const bytes = seededBytes(17_000_000);
    const id = await park('état.bin', bytes);
    const [sizes, downloads] = [[], []];
    page.on(
      'response',
      (reply) => reply.url().endsWith('/file') && sizes.push(reply.headers()['content-length']),
    );
    page.on('download', (download) => downloads.push(download));
    await page.goto(`${byToken.url}/#token=${TOKEN}`);
    await page.getByRole('link', { name: 'état.bin' }).click();
    const [download] = await Promise.all([page.waitForEvent('download'), press('Download')]);
    expect(download.suggestedFilename()).toBe('état.bin');
    expect(sha256(readFileSync(await download.path()))).toBe(sha256(bytes));
    expect(sizes).toEqual(['8000000', '8000000', '1000000']);

    bytes[5] ^= 1;
    rig.store.write(
      (await rig.sql('select stored_name from item where id = $1', [id]))[0].stored_name,
      bytes,
    );
    await press('Download');
    await see('nothing was saved');
    expect(downloads).toHaveLength(1);
  });

  test('shows a hostile name as text, with what is invisible spelled out', async () => {
    await page.goto(`${byIam.url}/#${await park('<img src=x onerror=alert(1)>\u202efdp.exe\0\ud800')}`);
    await focusOn('item-name');
    const shown = '<img src=x onerror=alert(1)>U+202Efdp.exe\\u0000\\ud800';
    expect(await page.locator('#items .name, #item-name').allTextContents()).toEqual([shown, shown]);
    expect(await page.getByLabel('Deliver as').inputValue()).toBe('<img src=x onerror=alert(1)>fdp.exe');
    expect(await page.locator('img').count()).toBe(0);
    expect(await page.locator('main').textContent()).not.toContain('\u202e');
  });

  test('pages, keeps ticks across a refresh, and keeps a trimmed search in the address', async () => {
    for (let number = 1; number <= 52; number++) await park(`file-${number}.txt`);
    await page.goto(byIam.url);
    await see('52 files waiting');
    await press('Show older');
    await see('file-1.txt');
    expect(await page.getByRole('listitem').count()).toBe(52);
    await page.getByRole('checkbox').last().check();
    await page.getByRole('checkbox').first().check();
    await park('newest.txt', seededBytes(1_234_567));
    await press('Refresh');
    await see('1,234,567 bytes');
    await see('2 selected');
    const ticked = page.locator('#items li:has(:checked) .name');
    expect(await ticked.allTextContents()).toEqual(['file-52.txt', 'file-1.txt']);

    await page.getByRole('searchbox').fill(' file-5 ');
    await see('4 files found');
    await page.getByLabel('Cleared').check();
    await see('No match');
    await page.reload();
    await see('No match');
    expect(page.url()).toMatch(/#clearing\?search=file-5&state=cleared$/);
    await page.goBack();
    await see('4 files found');
    expect(await page.getByLabel('Open').isChecked()).toBe(true);
  });

  test('shows that it is loading, then what failed, and recovers', async () => {
    let fail;
    const failing = new Promise((resolve) => (fail = resolve));
    await page.route('**/api/**', (route) => failing.then(() => route.abort()));
    await page.goto(`${byIam.url}/#999999`);
    await see('Loading…');
    fail();
    await see('The list could not be loaded');
    await see('Item 999999 could not be loaded');
    await page.unroute('**/api/**');
    await press('Refresh');
    await see('All clear');
    await press('Try again');
    await see('There is no clearing item 999999');
  });

  test('under IAM, does nothing for a form on another site', async () => {
    const action = `${byIam.url}/api/items/${await park('a')}/clear`;
    const form = `<form method="post" action="${action}"><input name="discard" value="true"><button>Go</button></form>`;
    await page.goto(await serve((_, reply) => reply.setHeader('Content-Type', 'text/html').end(form)));
    await press('Go');
    await see('a request from another site is refused');
    expect(await states()).toEqual(['new']);
  });
});

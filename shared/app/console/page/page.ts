import { createHash } from 'node:crypto';
import type { Reply } from '../../http/reply';
import bundle from './browser/main?script';
import css from './page.css';
import html from './page.html';
import viewsCss from './views.css';

/** A browser hashes inline text after turning CRLF, which a checkout may bring, into LF. */
const inline = (...texts: string[]): string => texts.join('\n').replaceAll('\r\n', '\n');
const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

const style = inline(css, viewsCss);
const script = inline(bundle);

const POLICY = [
  "default-src 'none'",
  `script-src ${hashOf(script)}`,
  `style-src ${hashOf(style)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
];

/** One document with everything inline, so that it works at any path, with or without a closing slash. */
export const PAGE: Reply = {
  status: 200,
  headers: {
    'Content-Type': 'text/html; charset=utf-8',
    'Content-Security-Policy': POLICY.join('; '),
    'Cross-Origin-Opener-Policy': 'same-origin',
    'Referrer-Policy': 'same-origin',
  },
  body: Buffer.from(
    html
      .replace('<!-- style -->', () => `<style>${style}</style>`)
      .replace('<!-- script -->', () => `<script type="module">${script}</script>`),
  ),
};

// Loaded into each function process with --require. It only helps to tell who did what, and when.
const crypto = require('node:crypto');
const http = require('node:http');

// The bus cannot tell which process sent an envelope, so each process signs the end of its random ids.
const { randomUUID } = crypto;
const signature = Number(process.env.CHAOS_INSTANCE).toString(16).padStart(4, '0');
crypto.randomUUID = () => randomUUID().slice(0, -signature.length) + signature;

// Nor can the buckets tell who calls them, or how long a call has waited for its turn.
const { request } = http;
http.request = (...options) =>
  request(...options)
    .setHeader('x-chaos-instance', process.env.CHAOS_INSTANCE)
    .setHeader('x-chaos-sent-ms', Date.now());

// A killed process would never write its cache.
setTimeout(() => require('node:module').flushCompileCache?.(), 3000).unref();

// An overloaded machine can freeze a process as well as a signal does.
let lastTickMs = Date.now();
setInterval(() => {
  const [fromMs, toMs] = [lastTickMs, (lastTickMs = Date.now())];
  if (toMs - fromMs > 2000) console.log(JSON.stringify({ event: 'chaos-paused', fromMs, toMs }));
}, 100).unref();

// An Echo service that speaks Host1 itself; docs/other-languages.md has the protocol.
// It serves the bus only: Node.js cannot receive the descriptor of a direct channel.
import { setTimeout as sleep } from 'node:timers/promises';
import { Message, sessionBus, systemBus } from '@jellybrick/dbus-next';

const ACCESS_DENIED = 'org.freedesktop.DBus.Error.AccessDenied';
const ECHO = 'org.activityd.Example.Echo1';
const NOT_STICKY = 2;

const endpoints = new Map(); // object path → the service that published it
const clients = new Set(); // "PATH CLIENT", for each client that may call that path
const answers = new Map(); // serial → our answer, until the daemon is known to have recorded it
let daemon;

const pathOf = (binding) => `/org/activityd/example/echo/${binding}`;

async function call(link, destination, path, iface, member, signature, ...body) {
  return (await link.call(new Message({ destination, path, interface: iface, member, signature, body }))).body[0];
}
const callDaemon = (...rest) => call(daemon, undefined, '/org/activityd/HostManager1', ...rest);

// Returns once all that the daemon had sent is read, and all that we had answered is recorded.
const ping = () => callDaemon('org.freedesktop.DBus.Peer', 'Ping', '');

// Each returns the signature and the body of its answer.
const callbacks = {
  CreateService: () => ['', []],
  StartCommand: () => ['u', [NOT_STICKY]],
  Bind(service, binding) {
    endpoints.set(pathOf(binding), service);
    return ['so', [bus.name, pathOf(binding)]];
  },
  Rebind: () => ['', []],
  Unbind: () => ['b', [false]],
  DestroyService(service) {
    for (const [path, owner] of endpoints) if (owner === service) endpoints.delete(path);
    return ['', []];
  },
};

const notices = {
  ClientAttached: (binding, client) => clients.add(`${pathOf(binding)} ${client}`),
  ClientDetached: (binding, client) => clients.delete(`${pathOf(binding)} ${client}`),
  TrimMemory() {},
};

function onDaemonCall(message) {
  const { member, body } = message;
  if (message.interface !== 'org.activityd.Host1') return false;
  if (Object.hasOwn(notices, member)) {
    notices[member](...body);
    return true;
  }
  if (!Object.hasOwn(callbacks, member)) return false;

  // A new daemon repeats what the old one had not recorded: answer again, but do not run it again.
  const serial = body.at(-1).serial.value;
  if (!answers.has(serial)) answers.set(serial, callbacks[member](...body));
  daemon.send(Message.newMethodReturn(message, ...answers.get(serial)));
  ping().then(() => answers.delete(serial), () => {});
  return true;
}

function attach() {
  const link = sessionBus({ busAddress: process.env.ACTIVITYD_HOST_ADDRESS });
  let lost = false;
  function again() {
    if (lost) return;
    lost = true;
    link.disconnect();
    setTimeout(attach, 50);
  }
  link.on('error', again);
  link._connection.on('end', again); // The library has no public event for this.
  link.addMethodHandler(onDaemonCall);

  // The daemon tells us all current clients anew. Until it is back, those we know keep their access.
  link.on('connect', () => {
    daemon = link;
    clients.clear();
    callDaemon('org.activityd.HostManager1', 'AttachApplication', 'sa{sv}', process.env.ACTIVITYD_HOST_TOKEN, {})
      .catch((error) => (error.type === ACCESS_DENIED ? process.exit(1) : again()));
  });
}

async function mayCall({ path, sender }) {
  if (clients.has(`${path} ${sender}`)) return true;

  // A call can overtake its ClientAttached.
  await Promise.race([ping().catch(() => {}), sleep(5000)]);
  if (clients.has(`${path} ${sender}`)) return true;

  const uid = await call(bus, 'org.freedesktop.DBus', '/org/freedesktop/DBus', 'org.freedesktop.DBus',
    'GetConnectionUnixUser', 's', sender).catch(() => -1);
  return uid === 0 || uid === process.getuid();
}

function onBusCall(message) {
  if (!endpoints.has(message.path)) return false;
  if (message.interface !== ECHO || message.member !== 'Echo' || message.signature !== 's') return false;
  mayCall(message).then((allowed) => bus.send(allowed
    ? Message.newMethodReturn(message, 's', message.body)
    : Message.newError(message, ACCESS_DENIED, 'Bind the service before calling it')));
  return true;
}

const bus = process.env.ACTIVITYD_BUS === 'session' ? sessionBus() : systemBus();
bus._connection.on('end', () => process.exit(1)); // The daemon starts us again on the new bus.
bus.addMethodHandler(onBusCall);
await bus.requestName('org.activityd.Host1', 0); // The bus policy lets calls through to all in its queue.
attach();

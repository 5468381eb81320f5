// Binds an Echo service and calls it, with a D-Bus library alone. Usage: node client.mjs COMPONENT TEXT
import { Message, MessageType, systemBus } from '@jellybrick/dbus-next';

const MANAGER = 'org.activityd.ActivityManager1';
const MANAGER_PATH = '/org/activityd/ActivityManager1';
const AUTO_CREATE = 0x1;

const [component, text] = process.argv.slice(2);
const bus = systemBus();

async function call(destination, path, iface, member, signature, ...body) {
  return (await bus.call(new Message({ destination, path, interface: iface, member, signature, body }))).body[0];
}

const connected = () => new Promise((resolve, reject) => bus.on('message', async (signal) => {
  if (signal.type !== MessageType.SIGNAL || signal.interface !== MANAGER) return;

  // Anyone may address a signal to us. Believe only the owner of the manager's name.
  const owner = await call('org.freedesktop.DBus', '/org/freedesktop/DBus', 'org.freedesktop.DBus',
    'GetNameOwner', 's', MANAGER).catch(reject);
  if (signal.sender !== owner) return;

  if (signal.member === 'ServiceConnected') resolve(signal.body.slice(2));
  if (signal.member === 'BindingDied') reject(new Error(signal.body[2]));
  if (signal.member === 'NullBinding') reject(new Error('it has no endpoint'));
}));

try {
  const [[busName, path]] = await Promise.all([
    connected(),
    call(MANAGER, MANAGER_PATH, MANAGER, 'BindService', 'sa{sv}sua{sv}', component, {}, 'echo', AUTO_CREATE, {}),
  ]);
  console.log(await call(busName, path, 'org.activityd.Example.Echo1', 'Echo', 's', text));
} catch (error) {
  console.error(`${component}: ${error.message}`);
  process.exitCode = 1;
}
bus.disconnect(); // Leaving the bus unbinds.

import { EventEmitter } from 'node:events';
import { expect, it, vi } from 'vitest';
import type { WebSocket } from 'ws';
import { Heartbeat } from '../../../src/kube/api/heartbeat.js';
import { fakeClock } from '../loopback-api.js';

const MiB = 2 ** 20;

/** A socket whose server answers pings until `answers` is turned off. */
function setUp(serverStays = () => false) {
  fakeClock('setTimeout', 'clearTimeout');
  const socket = Object.assign(new EventEmitter(), {
    isPaused: false,
    answers: true,
    pong: vi.fn(),
    ping: vi.fn((data: unknown) => {
      if (socket.answers) setTimeout(() => socket.emit('pong', Buffer.from(String(data))), 1);
    }),
  });
  const onSilence = vi.fn();
  const heartbeat = new Heartbeat(socket as unknown as WebSocket, { onSilence, serverStays });
  return { socket, heartbeat, onSilence };
}

function pass(seconds: number, eachSecond = (): unknown => undefined) {
  for (let second = 0; second < seconds; second++) {
    eachSecond();
    vi.advanceTimersByTime(1_000);
  }
}

it('pings an idle connection every 5 s, and gives up 60 s after the first ping with no answer', () => {
  const { socket, onSilence } = setUp();
  pass(601);
  expect(socket.ping).toHaveBeenCalledTimes(120);
  socket.answers = false;
  pass(63);
  expect(onSilence).not.toHaveBeenCalled();
  pass(1);
  expect(onSilence).toHaveBeenCalledOnce();
  expect(vi.getTimerCount()).toBe(0);
});

it.each(['message', 'ping', 'pong'])('takes any %s for a sign of life', (frame) => {
  const { socket, onSilence } = setUp();
  socket.answers = false;
  for (let round = 0; round < 5; round++) {
    pass(50);
    socket.emit(frame, Buffer.from('x'));
  }
  expect(onSilence).not.toHaveBeenCalled();
  pass(70);
  expect(onSilence).toHaveBeenCalled();
});

it('waits while a large input may be backed up, though the command has printed since', () => {
  const { socket, heartbeat, onSilence } = setUp();
  heartbeat.countInput(8 * MiB);
  socket.answers = false;
  socket.emit('message');
  pass(600);
  expect(onSilence).not.toHaveBeenCalled();
});

it('waits when it is a few bytes that fill the buffers', () => {
  const { socket, heartbeat, onSilence } = setUp();
  heartbeat.countInput(4 * MiB);
  pass(6);
  heartbeat.countInput(10);
  socket.answers = false;
  pass(600);
  expect(onSilence).not.toHaveBeenCalled();
});

it('does not take a pong to vouch for input that was sent after its ping', () => {
  const { socket, heartbeat, onSilence } = setUp();
  heartbeat.countInput(10);
  pass(5);
  heartbeat.countInput(8 * MiB);
  socket.answers = false;
  pass(600);
  expect(onSilence).not.toHaveBeenCalled();
});

it('notices silence once the server has read a large input', () => {
  const { socket, heartbeat, onSilence } = setUp();
  heartbeat.countInput(8 * MiB);
  pass(6);
  socket.answers = false;
  pass(70);
  expect(onSilence).toHaveBeenCalled();
});

it('notices silence right after a small call, however much the earlier calls sent', () => {
  const { socket, heartbeat, onSilence } = setUp();
  pass(601, () => (heartbeat.countInput(4_000), socket.emit('message')));
  socket.answers = false;
  heartbeat.countInput(100);
  pass(70);
  expect(onSilence).toHaveBeenCalled();
});

it('notices silence that began before a large input', () => {
  const { socket, heartbeat, onSilence } = setUp();
  socket.answers = false;
  pass(6);
  heartbeat.countInput(8 * MiB);
  pass(60);
  expect(onSilence).toHaveBeenCalled();
});

it('does not count the time for which the reader pauses', () => {
  const { socket, onSilence } = setUp();
  Object.assign(socket, { answers: false, isPaused: true });
  pass(600);
  socket.isPaused = false;
  pass(60);
  expect(onSilence).not.toHaveBeenCalled();
  pass(10);
  expect(onSilence).toHaveBeenCalled();
});

it('keeps a paused connection busy for only as long as the server is sure to stay', () => {
  let stays = true;
  const { socket } = setUp(() => stays);
  socket.isPaused = true;
  pass(20);
  stays = false;
  pass(20);
  expect(socket.pong).toHaveBeenCalledTimes(4);
  expect(socket.ping).not.toHaveBeenCalled();
});

it('sends nothing into a download', () => {
  const { socket } = setUp();
  pass(60, () => socket.emit('message'));
  expect(socket.ping).not.toHaveBeenCalled();
});

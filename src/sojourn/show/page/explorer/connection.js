// The socket, and the lanes that share it. A lane has one request at a time, so a dragged slider builds no queue.
//
// A part is {lane, ask(), show(reply, asked)}. `ask` gives its request as things stand, or null if it has none now.
// A part that `waits` is asked for only once the sliders have been still for a moment.

// In milliseconds. Work that nobody wants may go on for a while, since a new process must read the model again.
const [LEAST_PATIENCE, MOST_PATIENCE] = [1500, 10_000];
const STILL = 200;
const LATE = 300;
const FOREGROUND = ["run", "expected"]; // lanes
const TICK = 100;
const RETRY = 1500;
const TOO_MANY_TABS = 4000;

class Connection {
  constructor(parts, onChange) {
    Object.assign(this, { parts, onChange, state: "opening", count: 0, stillSince: 0, working: new Map() });
    this.open();
  }

  open() {
    this.socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
    this.socket.onopen = () => this.become("open");
    this.socket.onmessage = (event) => this.receive(JSON.parse(event.data));
    this.socket.onclose = (event) => {
      this.working.clear();
      this.become(event.code === TOO_MANY_TABS ? "full" : "stopped");
      setTimeout(() => this.open(), RETRY);
    };
  }

  become(state) {
    this.state = state;
    this.update();
  }

  // Whether a part shows the answer to its request as it stands now.
  isCurrent(name) {
    const part = this.parts[name];
    return part.key != null && part.answered === part.key;
  }

  // Whether it is more than a moment behind. One that keeps up with a moving slider is not.
  isLate(name) {
    return performance.now() - this.parts[name].behindSince >= LATE;
  }

  // After the user has changed something.
  touch() {
    this.stillSince = performance.now();
    this.update(FOREGROUND); // the other lanes follow at the next tick, so the run has the processor first
  }

  update(lanes = new Set(Object.values(this.parts).map((part) => part.lane))) {
    for (const part of Object.values(this.parts)) {
      part.asked = part.ask();
      part.key = part.asked && JSON.stringify(part.asked);
      part.behindSince =
        part.key && part.key !== part.answered ? Math.min(part.behindSince ?? Infinity, performance.now()) : Infinity;
    }
    if (this.working.size || Object.values(this.parts).some((part) => part.behindSince < Infinity)) {
      this.timer ??= setTimeout(() => ((this.timer = null), this.update()), TICK);
    }
    if (this.state === "open")
      for (const lane of lanes) this.advance(lane);
    this.onChange();
  }

  advance(lane) {
    const [work, now] = [this.working.get(lane), performance.now()];
    if (work) {
      const usual = work.part.waits ? 0 : Math.min(2 * (work.part.took ?? 0), MOST_PATIENCE);
      if (work.key === work.part.key || work.abandoned || !(now - work.started >= Math.max(LEAST_PATIENCE, usual)))
        return;
      work.abandoned = true;
      this.socket.send(JSON.stringify({ id: work.id, lane, abandon: true }));
      return;
    }
    const isDue = (x) =>
      x.lane === lane && x.key && x.key !== x.answered && !(x.waits && now - this.stillSince < STILL);
    const due = Object.entries(this.parts).filter(([, part]) => isDue(part));
    if (!due.length) return;
    // Parts take turns while a slider moves.
    const [name, part] = due.reduce((best, x) => ((x[1].turn ?? 0) < (best[1].turn ?? 0) ? x : best));
    part.turn = ++this.count;
    this.working.set(lane, { id: this.count, part, key: part.key, asked: part.asked });
    this.socket.send(JSON.stringify({ part: name, ...part.asked, ...part.bulk?.(), id: this.count, lane }));
  }

  receive({ id, reply }) {
    const [lane, work] = [...this.working].find(([, x]) => x.id === id) ?? [];
    if (!work) return;
    if (reply.started) {
      work.started = performance.now();
      return;
    }
    this.working.delete(lane);
    if (!reply.abandoned) {
      Object.assign(work.part, {
        answered: work.key,
        reply,
        took: performance.now() - work.started,
        behindSince: Infinity,
      });
      work.part.show(reply, work.asked);
    }
    this.update(FOREGROUND.includes(lane) ? FOREGROUND : []);
  }
}

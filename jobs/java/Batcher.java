package terids.flink;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import org.apache.flink.api.common.operators.ProcessingTimeService.ProcessingTimeCallback;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/**
 * Packs the entries of one stream into batches, in their order. The batches are read by
 * operators/messages/raw_batches.py.
 *
 * <p>It has no state: a batch is sent before each checkpoint barrier. One is sent each second even
 * if it is empty, so that no Python operator waits on a timer alone.
 *
 * <p>A batch costs each key group some milliseconds, however small it is. So a batch is sent early
 * only when the waits of its messages add up to SUMMED_WAIT_MS for each group: with one, after a
 * fifth of a second at 1,000 messages a second. The first message after a pause is sent at once.
 *
 * <p>Small batches fill no network buffer, so backpressure comes minutes too late for a job that
 * has more key groups than it can serve each second. An open checkpoint shows the queue sooner, as
 * its barrier waits there. While one is open, a topic's batch for several groups is sent only when
 * it is full, is LONGEST_PERIOD_MS old, or ends a pause: nothing waits for an idle topic, so its
 * records would be late. Nor is a user's DataStream held back, as it would seem idle.
 */
public class Batcher extends AbstractStreamOperator<Row>
        implements OneInputStreamOperator<Row, Row>, ProcessingTimeCallback {
    private static final long serialVersionUID = 1L;
    private static final int MAX_ENTRIES = 16384;
    private static final int MAX_BYTES = 4 << 20;
    private static final int HEAD_BYTES = 28;
    private static final long CHECK_MS = 50;
    private static final long SUMMED_WAIT_MS = 20000;
    private static final long PERIOD_MS = 1000;
    private static final long LONGEST_PERIOD_MS = 5000;

    private final int stream;
    private final int[] keys;
    private final int[] keysToFlush;
    private final boolean passesWatermarks;
    private final int keyGroups;

    private transient ByteBuffer heads;
    private transient ByteArrayOutputStream values;
    private transient Watermark watermark;
    private transient long sentAt;
    private transient long heardAt;
    private transient int messages;
    private transient long waited; // summed over the buffered messages, in milliseconds
    private transient boolean hasFinished;
    /** Or 0. One that fails stays open until the next barrier, and so does a savepoint. */
    private transient long openCheckpoint;

    /**
     * @param keys for each subtask of the next operator, a key that Flink sends to it
     * @param keysToFlush the keys that get an empty batch each time the job starts
     */
    public Batcher(
            int stream, int[] keys, int[] keysToFlush, boolean passesWatermarks, int keyGroups) {
        this.stream = stream;
        this.keys = keys;
        this.keysToFlush = keysToFlush;
        this.passesWatermarks = passesWatermarks;
        this.keyGroups = keyGroups;
    }

    @Override
    public void open() throws Exception {
        heads = ByteBuffer.allocate((MAX_ENTRIES + 1) * HEAD_BYTES).order(ByteOrder.LITTLE_ENDIAN);
        values = new ByteArrayOutputStream();
        getProcessingTimeService().scheduleWithFixedDelay(this, CHECK_MS, CHECK_MS);
    }

    @Override
    public void processElement(StreamRecord<Row> element) {
        add((Row) element.getValue());
        if (heads.position() >= MAX_ENTRIES * HEAD_BYTES || values.size() >= MAX_BYTES) {
            send();
        }
    }

    @Override
    public void processWatermark(Watermark mark) {
        boolean isLast = mark.getTimestamp() == Long.MAX_VALUE;
        if (passesWatermarks || isLast) {
            watermark = mark;
        }
        if (isLast) {
            send();
        }
    }

    @Override
    public void onProcessingTime(long time) {
        long now = System.currentTimeMillis();
        waited += CHECK_MS * messages;
        boolean endsSilence = messages > 0 && now - heardAt > PERIOD_MS;
        heardAt = messages > 0 ? now : heardAt;
        // Slow streams all send on the full second, so that they share ordered batches downstream.
        boolean isDue = now / PERIOD_MS != sentAt / PERIOD_MS;
        boolean hasWaitedEnough = waited >= SUMMED_WAIT_MS * keyGroups;
        if (!hasFinished && (endsSilence || ((isDue || hasWaitedEnough) && !isHeldBack(now)))) {
            send();
        }
    }

    @Override
    public void prepareSnapshotPreBarrier(long checkpoint) {
        openCheckpoint = checkpoint;
        if (heads.position() > 0 || watermark != null) {
            send();
        }
    }

    @Override
    public void notifyCheckpointComplete(long checkpoint) throws Exception {
        super.notifyCheckpointComplete(checkpoint);
        openCheckpoint = checkpoint < openCheckpoint ? openCheckpoint : 0;
    }

    @Override
    public void finish() {
        prepareSnapshotPreBarrier(0);
        hasFinished = true;
    }

    private boolean isHeldBack(long now) {
        boolean mayHoldBack = keyGroups > 1 && !passesWatermarks;
        return mayHoldBack && openCheckpoint > 0 && now - sentAt < LONGEST_PERIOD_MS;
    }

    private void add(Row entry) {
        byte[] value = (byte[]) entry.getField(4);
        heads.putInt(Entry.kind(entry)).putInt((Integer) entry.getField(1));
        heads.putLong((Long) entry.getField(2)).putLong((Long) entry.getField(3));
        heads.putInt(value == null ? 0 : value.length);
        messages += Entry.isMessage(entry) ? 1 : 0;
        if (value != null) {
            values.write(value, 0, value.length);
        }
    }

    private void send() {
        int subtask = getRuntimeContext().getTaskInfo().getIndexOfThisSubtask();
        if (sentAt == 0 && subtask == 0) {
            for (int key : keysToFlush) {
                emit(key, new byte[0]);
            }
        }
        if (watermark != null && passesWatermarks) {
            add(Entry.of(Entry.WATERMARK, 0, 0L, watermark.getTimestamp(), null));
        }
        ByteBuffer batch = ByteBuffer.allocate(8 + heads.position() + values.size());
        batch.order(ByteOrder.LITTLE_ENDIAN).putInt(stream).putInt(heads.position() / HEAD_BYTES);
        batch.put(heads.array(), 0, heads.position()).put(values.toByteArray());
        ((java.nio.Buffer) heads).clear();
        values.reset();
        messages = 0;
        waited = 0;
        emit(keys[Math.floorMod(stream + subtask, keys.length)], batch.array());
        if (watermark != null) {
            output.emitWatermark(watermark);
            watermark = null;
        }
        sentAt = System.currentTimeMillis();
    }

    private void emit(int key, byte[] batch) {
        output.collect(new StreamRecord<Row>(Row.of(new Object[] {key, batch})));
    }
}

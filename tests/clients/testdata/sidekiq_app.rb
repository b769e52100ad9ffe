# Sidekiq loads this for its jobs; run as a program, it enqueues them.

require "sidekiq"
require "sidekiq/api"

Redis.silence_deprecations = true
Sidekiq.redis = {url: ENV.fetch("REDIS_URL")}
Sidekiq.options[:poll_interval_average] = 0.2

class Add
  include Sidekiq::Worker

  def perform(n)
    Sidekiq.redis { |r| r.incrby("total", n) }
  end
end

class Broken
  include Sidekiq::Worker
  sidekiq_options retry: 1
  sidekiq_retry_in { 3600 }

  def perform
    raise "broken on purpose"
  end
end

def eventually(want)
  deadline = Time.now + 45
  sleep 0.05 until (got = yield) == want || Time.now > deadline
  raise "got #{got.inspect}, want #{want.inspect}" unless got == want
end

if $PROGRAM_NAME == __FILE__
  Add.perform_async(1000)
  Add.perform_in(1, 2000) # the scheduler moves it with a script
  Sidekiq::Client.push_bulk("class" => Add, "args" => (1..20).map { |n| [n] })
  Broken.perform_async

  eventually(1) { Sidekiq::RetrySet.new.size }
  Sidekiq::RetrySet.new.first.reschedule(Time.now)
  eventually(["broken on purpose"]) { Sidekiq::DeadSet.new.map { |job| job["error_message"] } }
  eventually("3210") { Sidekiq.redis { |r| r.get("total") } }
  eventually([3]) { Sidekiq::ProcessSet.new.map { |process| process["concurrency"] } }
  eventually([24, 2, 0]) { Sidekiq::Stats.new.then { |s| [s.processed, s.failed, s.enqueued] } }
  puts "all checks passed"
end
